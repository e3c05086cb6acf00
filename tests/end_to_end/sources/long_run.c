// Two threads contend for a lock many times. Then store buffering lets both enter.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
pthread_barrier_t done;
long rounds, turns;
unsigned order;
atomic_int flags[2], entered;

static void *work(void *argument) {
    long me = (long)argument;
    for (long i = 0; i < rounds; i++) {
        pthread_mutex_lock(&lock);
        turns++;
        order = order * 31 + me;
        pthread_mutex_unlock(&lock);
    }
    pthread_barrier_wait(&done);
    atomic_store_explicit(&flags[me], 1, memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
    if (!atomic_load_explicit(&flags[!me], memory_order_acquire))
        entered++;
    return NULL;
}

int main(void) {
    pthread_t other;
    FILE *input = fopen("rounds", "r");
    if (!input || fscanf(input, "%ld", &rounds) != 1)
        return 2;
    pthread_barrier_init(&done, NULL, 2);
    pthread_create(&other, NULL, work, (void *)1);
    work(0);
    pthread_join(other, NULL);
    printf("%u\n", order);
    assert(entered < 2);
}
