// A sleep takes no time and orders nothing, though the clock shows that it passed. It outlasts
// another thread's work unless that can be held up for so long.
//
//@ joined: {gcc,arm-gcc} -DFIXED | | verified
//@ outlasted: {gcc,arm-gcc} | | verified
//@ slept: gcc | --max-stall inf | bug assertion at=CHECK
#include "../fixture.h"

atomic_bool done;

static void work(void) {
    struct timespec limit = in_an_hour(CLOCK_MONOTONIC), now;
    nanosleep(&(struct timespec){.tv_sec = 3600}, NULL);
    clock_gettime(CLOCK_MONOTONIC, &now);
    assert(now.tv_sec >= limit.tv_sec);
    done = true;
}

int main(void) {
    pthread_t worker = spawn(work);
    sleep(7200);
#ifdef FIXED
    pthread_join(worker, NULL);
#endif
    assert(done); // CHECK
    (void)worker;
}
