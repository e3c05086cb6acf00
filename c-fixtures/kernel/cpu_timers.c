// Timers on CPU time expire while the program works, and stand still while it sleeps.
//
//@ alone: {gcc,arm-gcc} | | verified executions=1
//@ worker: gcc | --driver search -- {worker,inherited,own_clock,real_for_worker,real_later,long_lap,compared} | verified
//@ real: gcc | -- real | verified
//@ forward: gcc | --driver forward --sample 5 -- worker | incomplete
//@ endless: gcc | -- endless | bug exit-status
#include "kernel.h"
#include <sys/time.h>

static atomic_int caught;

static void note(int signal) { caught = signal; }
static void quit(int signal) { _exit(3); }

static void work(void) {
    while (!caught)
        continue;
}

static void *work_aside(void *unused) { return work(), unused; }

static void arm(int which) { assert(setitimer(which, &(struct itimerval){.it_value = {0, 10000}}, NULL) == 0); }

static void interval_timer(int which, int number) {
    struct itimerval left;
    caught = 0;
    signal(number, note);
    arm(which);
    assert(sleep(1) == 0 && getitimer(which, &left) == 0 && left.it_value.tv_usec > 5000);
    work();
    assert(caught == number && getitimer(which, &left) == 0 && !timerisset(&left.it_value));
}

static void on_clock(clockid_t clock, int flags) {
    struct timespec before, after;
    timer_t timer;
    caught = 0;
    signal(SIGALRM, note);
    assert(timer_create(clock, NULL, &timer) == 0 && clock_gettime(clock, &before) == 0);
    struct timespec expiry = {0, 10000000 + (flags ? before.tv_nsec : 0)};
    assert(timer_settime(timer, flags, &(struct itimerspec){.it_value = expiry}, NULL) == 0 && sleep(2) == 0);
    work();
    assert(clock_gettime(clock, &after) == 0 && after.tv_nsec - before.tv_nsec >= 10000000 && timer_delete(timer) == 0);
}

static void *work_for_own_timer(void *unused) { return on_clock(CLOCK_THREAD_CPUTIME_ID, 0), unused; }

static void mask_alarm(int how) {
    sigset_t set;
    sigemptyset(&set), sigaddset(&set, SIGALRM);
    pthread_sigmask(how, &set, NULL);
}

static atomic_int others[12];
static char text[2];

static void note_in_text(int signal) { text[0] = 1; }

static void set_others(void) {
    for (int i = 0; i < 12; i++)
        others[i] = 0;
}

// Each of these loops waits for a timer on the real clock.
static void loop_for_alarm(const char *kind) {
    signal(SIGALRM, *kind == 'c' ? note_in_text : note);
    concurrently(set_others);
    arm(ITIMER_REAL);
    for (size_t (*volatile length)(const char *) = strlen; *kind == 'c' && !length(text);)
        continue;
    while (*kind == 'l' && !caught)
        for (int i = 0; i < 12; i++)
            assert(!others[i]);
}

int main(int argc, char **argv) {
    pthread_t worker;
    if (argc == 1) {
        interval_timer(ITIMER_VIRTUAL, SIGVTALRM);
        interval_timer(ITIMER_PROF, SIGPROF);
        on_clock(CLOCK_PROCESS_CPUTIME_ID, 0);
        on_clock(CLOCK_THREAD_CPUTIME_ID, TIMER_ABSTIME);
    } else if (!strcmp(argv[1], "worker")) {
        signal(SIGPROF, note);
        pthread_create(&worker, NULL, work_aside, NULL);
        arm(ITIMER_PROF);
        pthread_join(worker, NULL);
    } else if (!strcmp(argv[1], "real") || !strcmp(argv[1], "inherited")) {
        signal(SIGALRM, note), signal(SIGPROF, note);
        arm(*argv[1] == 'r' ? ITIMER_REAL : ITIMER_PROF);
        pthread_create(&worker, NULL, work_aside, NULL);
        pthread_join(worker, NULL);
    } else if (!strcmp(argv[1], "long_lap") || !strcmp(argv[1], "compared")) {
        loop_for_alarm(argv[1]);
    } else if (!strcmp(argv[1], "real_later")) {
        signal(SIGALRM, note);
        pthread_create(&worker, NULL, work_aside, NULL);
        mask_alarm(SIG_BLOCK);
        arm(ITIMER_REAL);
        pthread_join(worker, NULL);
    } else if (!strcmp(argv[1], "own_clock")) {
        pthread_create(&worker, NULL, work_for_own_timer, NULL);
        pthread_join(worker, NULL);
    } else if (!strcmp(argv[1], "real_for_worker")) {
        signal(SIGALRM, note);
        arm(ITIMER_REAL);
        pthread_create(&worker, NULL, work_aside, NULL);
        mask_alarm(SIG_BLOCK);
        pthread_join(worker, NULL);
    } else {
        signal(SIGPROF, quit);
        arm(ITIMER_PROF);
        for (;;)
            continue;
    }
}
