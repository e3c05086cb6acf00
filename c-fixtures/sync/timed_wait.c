// A timed wait may time out if another thread can be held up for that long, and returns with the
// mutex held.
//
//@ either: gcc {,-DCLOCK} | --max-stall {inf,3600} -- signaller | verified
//@   outcomes=early,signalled,timed-out
//@ in-time: {gcc,gcc-calls,arm-gcc} | -- signaller | verified outcomes=early,signalled
//@ nobody-signals: gcc | | verified outcomes=timed-out
#include "../fixture.h"

pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
bool ready;

static int wait_an_hour(void) {
#ifdef CLOCK
    struct timespec limit = in_an_hour(CLOCK_MONOTONIC);
    return pthread_cond_clockwait(&changed, &mutex, CLOCK_MONOTONIC, &limit);
#else
    struct timespec limit = in_an_hour(CLOCK_REALTIME);
    return pthread_cond_timedwait(&changed, &mutex, &limit);
#endif
}

static void waiter(void) {
    pthread_mutex_lock(&mutex);
    puts(ready ? "early" : wait_an_hour() == ETIMEDOUT ? "timed-out" : "signalled");
    assert(pthread_mutex_unlock(&mutex) == 0);
    assert(pthread_mutex_unlock(&mutex) == EPERM);
}

static void signaller(void) {
    pthread_mutex_lock(&mutex);
    ready = true;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
}

int main(int argc, char **argv) { concurrently(waiter, argc > 1 ? signaller : NULL); }
