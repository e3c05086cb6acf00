// What the fixtures of the modelled kernel have in common. Include it first.
#pragma once
#include "../fixture.h"
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#define fails(call, error) assert((errno = 0, (long)(call)) == -1 && errno == (error))

static inline void make_file(const char *name, const char *text) {
    int file = open(name, O_CREAT | O_WRONLY | O_TRUNC, 0644);
    assert(write(file, text, strlen(text)) == (long)strlen(text) && close(file) == 0);
}

static inline bool reads(int file, const char *text) {
    char found[256];
    return read(file, found, sizeof found) == (long)strlen(text) && !memcmp(found, text, strlen(text));
}

static inline bool holds(const char *name, const char *text) {
    int file = open(name, O_RDONLY);
    return reads(file, text) && close(file) == 0;
}

static inline int events_on(int descriptor, int wanted) {
    struct pollfd entry = {descriptor, wanted};
    assert(poll(&entry, 1, 0) >= 0);
    return entry.revents;
}

static inline sigset_t only(int signal) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    return set;
}

static inline void change_mask(int how, int signal) {
    sigset_t set = only(signal);
    assert(pthread_sigmask(how, &set, NULL) == 0);
}

static inline bool is_blocked(int signal) {
    sigset_t set;
    pthread_sigmask(SIG_BLOCK, NULL, &set);
    return sigismember(&set, signal);
}

// The kernel must be the same before the first thread and after it. With the argument `thread`,
// the tests run in one.
static inline int run_tests(int argc, char **argv, task tests) {
    if (argc > 1 && !strcmp(argv[1], "thread"))
        concurrently(tests);
    else
        tests();
    return 0;
}
