// A thread starts with the mask, name and processors that its parent had when it made it.
//
//@ linux: {gcc,arm-gcc} | | verified
#include "kernel.h"
#include <sched.h>
#include <semaphore.h>
#include <sys/prctl.h>

static sem_t may_end;

static void child(void) {
    char name[16];
    cpu_set_t set;
    assert(is_blocked(SIGUSR1) && prctl(PR_GET_NAME, name) == 0 && !strcmp(name, "before"));
    assert(sched_getaffinity(0, sizeof set, &set) == 0 && CPU_COUNT(&set) == 1);
    sem_wait(&may_end);
}

int main(void) {
    char name[16];
    cpu_set_t set;
    int processor;
    sem_init(&may_end, 0, 0);
    syscall(SYS_getcpu, &processor, NULL, NULL);
    CPU_ZERO(&set);
    CPU_SET(processor, &set);
    sched_setaffinity(0, sizeof set, &set);
    change_mask(SIG_BLOCK, SIGUSR1);
    prctl(PR_SET_NAME, "before");
    pthread_t thread = spawn(child);
    change_mask(SIG_UNBLOCK, SIGUSR1);
    prctl(PR_SET_NAME, "after");
    assert(pthread_getname_np(thread, name, sizeof name) == 0 && !strcmp(name, "before"));
    // It stays pending, and is lost with the thread.
    assert(pthread_kill(thread, SIGUSR1) == 0);
    sem_post(&may_end);
    pthread_join(thread, NULL);
}
