// Two producers and two consumers move 10,000 items through a bounded queue. That is too much to
// search. One signal is not enough to close it, since both consumers may be waiting.
//
//@ broadcast: gcc -DCLOSE=pthread_cond_broadcast | --sample 8 {,--jobs=2} | incomplete executions=8
//@ too-large: gcc -DCLOSE=pthread_cond_broadcast | --max-executions 40
//@   | incomplete executions=40 says='too large' says=--max-executions
//@ signal: {gcc,gcc -static,gcc-tsan,arm-gcc} -DCLOSE=pthread_cond_signal | | bug deadlock at=WAIT
//@ stripped: gcc -s -DCLOSE=pthread_cond_signal | | bug deadlock
//@ limit: gcc -DCLOSE=pthread_cond_broadcast | --max-events 20000 | incomplete says=--max-events
#include "../fixture.h"

enum { EACH = 5000, ROOM = 8 };
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t filled = PTHREAD_COND_INITIALIZER, drained = PTHREAD_COND_INITIALIZER;
long *ring[ROOM], total;
unsigned head, tail, closed;

static void produce(void) {
    for (int i = 0; i < EACH; i++) {
        long *item = malloc(sizeof *item);
        *item = 1;
        pthread_mutex_lock(&lock);
        while (tail - head == ROOM)
            pthread_cond_wait(&drained, &lock);
        ring[tail++ % ROOM] = item;
        pthread_cond_signal(&filled);
        pthread_mutex_unlock(&lock);
    }
}

static void consume(void) {
    for (;;) {
        pthread_mutex_lock(&lock);
        while (head == tail && !closed)
            pthread_cond_wait(&filled, &lock); // WAIT
        long *item = head == tail ? NULL : ring[head++ % ROOM];
        total += item ? *item : 0;
        pthread_cond_signal(&drained);
        pthread_mutex_unlock(&lock);
        if (!item)
            return;
        free(item);
    }
}

static void produce_and_close(void) {
    concurrently(produce, produce);
    pthread_mutex_lock(&lock);
    closed = 1;
    CLOSE(&filled);
    pthread_mutex_unlock(&lock);
}

int main(void) {
    concurrently(consume, consume, produce_and_close);
    assert(total == 2 * EACH);
}
