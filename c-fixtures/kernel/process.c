// The process and its threads have their own names, processors, priorities and part of /proc.
//
//@ linux: {gcc,arm-gcc} | -- {main,thread} | verified executions=1
#include "kernel.h"
#include <dirent.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

static void in_proc(void) {
    char text[4096] = "", wanted[4096];
    assert(readlink("/proc/self", text, sizeof text) > 0 && atoi(text) == getpid());
    assert(realpath("/proc/self/cwd", text) && !strcmp(text, getcwd(wanted, sizeof wanted)));
    assert(prctl(PR_SET_NAME, "a name that is too long") == 0 && prctl(PR_GET_NAME, text) == 0);
    assert(!strcmp(text, "a name that is ") && holds("/proc/thread-self/comm", "a name that is \n"));
    closefrom(3);
    int count = 0;
    for (DIR *descriptors = opendir("/proc/self/fd"); readdir(descriptors);)
        count++;
    assert(count == 6);
}

static void scheduling(void) {
    cpu_set_t set;
    int processor, found;
    assert(syscall(SYS_getcpu, &processor, NULL, NULL) == 0);
    CPU_ZERO(&set);
    fails(sched_setaffinity(0, sizeof set, &set), EINVAL);
    CPU_SET(processor, &set);
    assert(pthread_setaffinity_np(pthread_self(), sizeof set, &set) == 0);
    assert(sched_getaffinity(0, sizeof set, &set) == 0 && CPU_COUNT(&set) == 1);
    assert(syscall(SYS_getcpu, &found, NULL, NULL) == 0 && found == processor);
    assert(pthread_setschedparam(pthread_self(), SCHED_FIFO, &(struct sched_param){1000}) == EINVAL);
    assert(sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0}) == 0 && sched_getscheduler(0) == SCHED_BATCH);
    assert(setpriority(PRIO_PROCESS, 0, 25) == 0 && getpriority(PRIO_PROCESS, 0) == 19);
}

static void tests(void) {
    in_proc();
    scheduling();
    fails(wait(NULL), ECHILD);
    fails(getrusage(7, &(struct rusage){0}), EINVAL);
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
