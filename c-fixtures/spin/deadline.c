// A timed wait in a loop. With one deadline the state repeats; with fresh ones it does not.
//
//@ fixed: gcc | | verified
//@ recomputed: gcc -DRECOMPUTE | --max-stall inf --max-spins 20 --max-events 500 | incomplete says=--max-
#include "../fixture.h"

pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
bool ready;

static void waiter(void) {
    struct timespec limit = in_an_hour(CLOCK_REALTIME);
    pthread_mutex_lock(&mutex);
    while (!ready) {
#ifdef RECOMPUTE
        limit = in_an_hour(CLOCK_REALTIME);
#endif
        pthread_cond_timedwait(&changed, &mutex, &limit);
    }
    pthread_mutex_unlock(&mutex);
}

static void signaller(void) {
    pthread_mutex_lock(&mutex);
    ready = true;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
}

int main(void) { concurrently(waiter, signaller); }
