// Uses what differs between hosts, as its argument says, and prints its addresses.
#define _GNU_SOURCE
#include <assert.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

static _Thread_local int own;

static void *ask_the_kernel(void *unused) {
    long chance;
    struct timespec now;
    assert(getrandom(&chance, sizeof chance, 0) == sizeof chance && time(NULL) > 0);
    assert(clock_gettime(CLOCK_MONOTONIC, &now) == 0 && !isatty(1));
    return unused;
}

static int descend(int mebibytes) {
    volatile char frame[1 << 20];
    frame[0] = 0;
    return mebibytes > 1 ? descend(mebibytes - 1) + frame[0] : 0;
}

static void *go_deep(void *unused) { return unused + descend(20); }
static void *call_null(void *function) { return ((void *(*)(void))function)() + 1; }

static void change_files(void) {
    struct open_how how = {O_WRONLY | O_TRUNC};
    struct timespec times[] = {{1}, {1}};
    assert(write(syscall(SYS_openat2, AT_FDCWD, "s/f", &how, sizeof how), "lost", 4) == 4);
    assert(!futimens(open("s/g", O_RDWR), times) && !link("s/f", "s/hard") && !symlink("f", "s/soft"));
    assert(!mkdir("s/new", 0700) && !rmdir("s/old") && !mkfifo("s/fifo", 0600) && !chmod("s/f", 0400));
}

int main(int count, char **words) {
    const char *task = count > 1 ? words[1] : "";
    if (!strcmp(task, "files"))
        change_files();
    if (!strcmp(task, "signal"))
        sigqueue(atoi(words[2]), SIGTERM, (union sigval){0});
    char line[4096] = "";
    assert(read(open("/proc/self/cmdline", O_RDONLY), line, sizeof line) > 0 && !strcmp(line, words[0]));
    printf("%p %p %p %p %p %p %p %p %lx\n", main, printf, &own, line, words[0], sbrk(0),
           mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), malloc(1), getauxval(AT_RANDOM));

    void *(*body)(void *) = !strcmp(task, "deep") ? go_deep : !strcmp(task, "null") ? call_null : ask_the_kernel;
    pthread_t thread;
    assert(pthread_create(&thread, NULL, body, NULL) == 0);
    if (body != call_null)
        body(NULL);
    pthread_join(thread, NULL);
}
