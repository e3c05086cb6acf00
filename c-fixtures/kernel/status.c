// /proc tells of the process and its threads as the other calls do, and shows no debugger.
//
//@ linux: {gcc,arm-gcc} | -- {main,thread} | verified
//@ forward: gcc | --driver forward --sample 3 -- thread | incomplete
#include "kernel.h"
#include <dirent.h>
#include <sched.h>
#include <semaphore.h>
#include <sys/prctl.h>

static char text[4096];

// In small pieces, as a program with a small buffer would.
static const char *contents(const char *path) {
    int file = open(path, O_RDONLY), size = 0;
    assert(file >= 0);
    for (int count; (count = read(file, text + size, 500)) > 0;)
        size += count;
    text[size] = 0;
    close(file);
    return text;
}

static unsigned long field(const char *name, int base) {
    const char *found = strstr(text, name);
    assert(found);
    return strtoul(found + strlen(name), NULL, base);
}

static int count_threads(void) {
    int count = -2;
    DIR *threads = opendir("/proc/self/task");
    while (readdir(threads))
        count++;
    closedir(threads);
    return count;
}

static void handle(int signal) {}

static void own(void) {
    cpu_set_t set;
    int processor = sched_getcpu(), id, parent;
    CPU_ZERO(&set);
    CPU_SET(processor, &set);
    assert(sched_setaffinity(0, sizeof set, &set) == 0 && prctl(PR_SET_NAME, "a (name)") == 0);
    signal(SIGUSR1, handle);
    signal(SIGUSR2, SIG_IGN);
    change_mask(SIG_BLOCK, SIGUSR1);
    raise(SIGUSR1);
    umask(027);

    assert(!strncmp(contents("/proc/thread-self/status"), "Name:\ta (name)\nUmask:\t0027\nState:\tR", 35));
    assert(field("\nTgid:", 10) == getpid() && field("\nPid:", 10) == gettid());
    assert(field("\nPPid:", 10) == getppid() && field("\nUid:", 10) == getuid() && !field("TracerPid:", 10));
    assert(field("SigBlk:", 16) >> (SIGUSR1 - 1) & 1 && field("SigPnd:", 16) == 1 << (SIGUSR1 - 1));
    assert(field("SigCgt:", 16) >> (SIGUSR1 - 1) & 1 && field("SigIgn:", 16) >> (SIGUSR2 - 1) & 1);
    assert(field("Cpus_allowed_list:", 10) == processor && strstr(text, "Mems_allowed:"));
    assert(field("VmRSS:", 10) > 0 && field("VmRSS:", 10) <= field("VmSize:", 10));
    assert(sscanf(contents("/proc/thread-self/stat"), "%d (a (name)) R %d", &id, &parent) == 2);
    assert(id == gettid() && parent == getppid());
    int fields = 2;
    for (const char *at = strrchr(text, ')'); *at; at++)
        fields += *at == ' ';
    assert(fields == 52);
    fails(write(open("/proc/self/status", O_RDONLY), "", 1), EBADF);
}

static sem_t has_started, may_end;
static int other_id;

static void other(void) {
    other_id = gettid();
    sem_post(&has_started);
    sem_wait(&may_end);
}

static void others(void) {
    char path[64];
    int before = count_threads(), kept = open("/proc/self/status", O_RDONLY);
    assert(before == 1 + (gettid() != getpid()));
    assert(pread(kept, text, sizeof text - 1, 0) > 0 && field("Threads:", 10) == before);
    pthread_t thread = spawn(other);
    sem_wait(&has_started);
    assert(count_threads() == before + 1);
    assert(pread(kept, text, sizeof text - 1, 0) > 0 && field("Threads:", 10) == before + 1);
    sprintf(path, "/proc/%d/task/%d/status", getpid(), other_id);
    contents(path);
    assert(field("\nPid:", 10) == other_id && field("SigBlk:", 16) >> (SIGUSR1 - 1) & 1);
    sem_post(&may_end);
    pthread_join(thread, NULL);
    while (count_threads() > before)
        sched_yield();
    fails(open(path, O_RDONLY), ENOENT);
}

static void tests(void) {
    own();
    others();
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
