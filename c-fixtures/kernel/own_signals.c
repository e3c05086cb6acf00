// A thread's signals to itself wait, queue and run their handlers as in Linux.
//
//@ linux: {gcc,arm-gcc} | -- {main,thread} | verified executions=1
#include "kernel.h"
#include <sys/signalfd.h>

static volatile int calls, was_blocked;
static char *volatile frame;
static siginfo_t last;

static void note(int signal, siginfo_t *info, void *interrupted) {
    calls++;
    last = *info;
    was_blocked = is_blocked(signal);
    frame = __builtin_frame_address(0);
}

static void handle(int signal, int flags) {
    assert(sigaction(signal, &(struct sigaction){.sa_sigaction = note, .sa_flags = SA_SIGINFO | flags}, NULL) == 0);
    calls = 0;
}

static void flags(void) {
    static char stack[1 << 16];
    handle(SIGUSR1, 0);
    assert(raise(SIGUSR1) == 0 && calls == 1 && was_blocked && !is_blocked(SIGUSR1));
    assert(last.si_code == SI_TKILL && last.si_pid == getpid());
    assert(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    handle(SIGUSR1, SA_NODEFER | SA_ONSTACK | SA_RESETHAND);
    assert(raise(SIGUSR1) == 0 && !was_blocked && frame > stack && frame < stack + sizeof stack);
    assert(signal(SIGUSR1, SIG_DFL) == SIG_DFL && signal(SIGKILL, SIG_IGN) == SIG_ERR);
}

static void pending(int signal, int expected) {
    sigset_t set;
    handle(signal, 0);
    change_mask(SIG_BLOCK, signal);
    for (int value = 1; value <= 3; value++)
        assert(pthread_sigqueue(pthread_self(), signal, (union sigval){value}) == 0);
    assert(calls == 0 && sigpending(&set) == 0 && sigismember(&set, signal));
    change_mask(SIG_UNBLOCK, signal);
    assert(calls == expected && last.si_value.sival_int == expected && last.si_code == SI_QUEUE);
}

static void waiting(void) {
    sigset_t set = only(SIGUSR2), none;
    struct signalfd_siginfo info;
    sigemptyset(&none);
    handle(SIGUSR2, SA_RESTART);
    change_mask(SIG_BLOCK, SIGUSR2);
    fails(sigtimedwait(&set, NULL, &(struct timespec){0, 1000}), EAGAIN);
    assert(raise(SIGUSR2) == 0 && sigwaitinfo(&set, NULL) == SIGUSR2);
    int file = signalfd(-1, &set, 0);
    assert(events_on(file, POLLIN) == 0 && raise(SIGUSR2) == 0 && events_on(file, POLLIN) == POLLIN);
    assert(read(file, &info, sizeof info) == sizeof info && info.ssi_signo == SIGUSR2 && calls == 0);
    raise(SIGUSR2);
    fails(sigsuspend(&none), EINTR);
    raise(SIGUSR2);
    fails(ppoll(NULL, 0, NULL, &none), EINTR);
    assert(calls == 2 && is_blocked(SIGUSR2));
    raise(SIGUSR2);
    signal(SIGUSR2, SIG_IGN);
    assert(events_on(file, POLLIN) == 0);
}

static void broken_pipe(void) {
    int ends[2];
    handle(SIGPIPE, 0);
    assert(pipe(ends) == 0 && close(ends[0]) == 0);
    fails(write(ends[1], "x", 1), EPIPE);
    assert(calls == 1);
}

static void tests(void) {
    flags();
    pending(SIGUSR1, 1);
    pending(SIGRTMIN, 3);
    waiting();
    broken_pipe();
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
