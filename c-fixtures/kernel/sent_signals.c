// A signal goes to a thread that blocks it and then waits for it.
//
//@ taken: {gcc,arm-gcc} | -- {thread,process} {sigwait,signalfd,sigsuspend} | verified
//@ never-sent: gcc | -- nobody sigwait | bug deadlock at=WAIT
//@ fatal: gcc | -- process default | bug crash says=SIGUSR1
//@ running: gcc | -- thread unblocked | verified
#include "kernel.h"
#include <sys/signalfd.h>

static const char *manner;
static int payload;
static volatile sig_atomic_t handled;

static void note(int signal) { handled = 1; }

static void receive(void) {
    sigset_t set = only(SIGUSR1), none;
    struct signalfd_siginfo info;
    sigemptyset(&none);
    if (!strcmp(manner, "sigwait"))
        assert(sigwaitinfo(&set, NULL) == SIGUSR1); // WAIT
    else if (!strcmp(manner, "signalfd"))
        assert(read(signalfd(-1, &set, 0), &info, sizeof info) == sizeof info);
    else if (!strcmp(manner, "sigsuspend"))
        assert(sigsuspend(&none) == -1 && handled);
    else
        return;
    assert(payload == 1 && is_blocked(SIGUSR1));
}

int main(int argc, char **argv) {
    manner = argv[2];
    if (strcmp(manner, "default"))
        signal(SIGUSR1, note);
    if (!strncmp(manner, "sig", 3))
        change_mask(SIG_BLOCK, SIGUSR1);
    pthread_t receiver = spawn(receive);
    payload = 1;
    if (!strcmp(argv[1], "thread"))
        pthread_kill(receiver, SIGUSR1);
    if (!strcmp(argv[1], "process"))
        kill(getpid(), SIGUSR1);
    pthread_join(receiver, NULL);
}
