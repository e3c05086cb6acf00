// Two threads publish a deadline and then arm one timerfd, so the later deadline can win.
//
//@ overwritten: gcc | | bug assertion at=CHECK
//@ fixed: {gcc,arm-gcc} -DFIXED | | verified
#include "kernel.h"
#include <limits.h>
#include <sys/timerfd.h>

static int timer;
static atomic_long due = LONG_MAX;

static void arm(long seconds) { timerfd_settime(timer, 0, &(struct itimerspec){.it_value = {seconds}}, NULL); }

static void submit(long own) {
    long seen = due;
    do {
        if (seen <= own)
            return;
    } while (!atomic_compare_exchange_strong(&due, &seen, own));
    arm(own);
#ifdef FIXED
    while ((seen = due) != own)
        arm(own = seen);
#endif
}

static void soon(void) { submit(10); }
static void late(void) { submit(3600); }

int main(void) {
    struct itimerspec left;
    timer = timerfd_create(CLOCK_MONOTONIC, 0);
    concurrently(late, soon);
    assert(timerfd_gettime(timer, &left) == 0 && left.it_value.tv_sec <= 10); // CHECK
}
