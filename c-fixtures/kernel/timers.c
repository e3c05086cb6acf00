// Timers send their signals, which cut sleeps and reads short or restart them.
//
//@ linux: {gcc,arm-gcc} | | verified executions=1
//@ watchdog: {gcc,arm-gcc} | -- oversleep | bug crash says=SIGALRM
//@ unneeded-watchdog: gcc | -- threads | verified executions=1
#include "kernel.h"
#include <sys/time.h>

static int ends[2];

static void feed(int signal) { assert(write(ends[1], "x", 1) == 1); }
static void print(void) { puts("awake"); }

static void ring_soon(int flags) {
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = feed, .sa_flags = flags}, NULL);
    assert(setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 200000}}, NULL) == 0);
}

static void interruptions(void) {
    struct timespec left;
    assert(pipe(ends) == 0);
    ring_soon(SA_RESTART);
    assert(reads(ends[0], "x"));
    ring_soon(0);
    fails(read(ends[0], &(char){0}, 1), EINTR);
    ring_soon(SA_RESTART);
    fails(nanosleep(&(struct timespec){100}, &left), EINTR);
    assert(left.tv_sec > 90 && left.tv_sec < 100);
    ring_soon(SA_RESTART);
    fails(pause(), EINTR);
}

static void overruns(void) {
    sigset_t set = only(SIGRTMIN);
    struct sigevent event = {.sigev_signo = SIGRTMIN, .sigev_value = {7}};
    siginfo_t info;
    timer_t timer;
    change_mask(SIG_BLOCK, SIGRTMIN);
    assert(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    assert(timer_settime(timer, 0, &(struct itimerspec){{0, 1000000}, {0, 1000000}}, NULL) == 0);
    assert(sigwaitinfo(&set, &info) == SIGRTMIN && info.si_code == SI_TIMER && info.si_value.sival_int == 7);
    assert(usleep(5500) == 0 && sigwaitinfo(&set, &info) == SIGRTMIN && timer_getoverrun(timer) >= 3);
    assert(timer_delete(timer) == 0);
}

int main(int argc, char **argv) {
    alarm(60);
    if (argc > 1 && !strcmp(argv[1], "oversleep"))
        sleep(61);
    if (argc > 1)
        concurrently(print, print);
    assert(alarm(0) > 50);
    if (argc == 1) {
        interruptions();
        overruns();
    }
}
