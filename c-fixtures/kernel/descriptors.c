// Descriptors get the lowest free number, and share offsets, flags and locks as in Linux.
//
//@ linux: {gcc,arm-gcc} | file=real:disk -- {main,thread} | verified executions=1
#include "kernel.h"
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/resource.h>

static void numbers(void) {
    closefrom(3);
    assert(open("real", O_RDONLY | O_CLOEXEC) == 3 && dup(3) == 4 && fcntl(3, F_DUPFD, 9) == 9);
    assert(fcntl(3, F_GETFD) == FD_CLOEXEC && fcntl(4, F_GETFD) == 0);
    assert(lseek(3, 2, SEEK_SET) == 2 && close(3) == 0 && open("real", O_RDONLY) == 3);
    assert(reads(9, "sk") && reads(4, "") && reads(3, "disk"));
    assert(fcntl(4, F_SETFL, O_NONBLOCK) == 0 && fcntl(9, F_GETFL) & O_NONBLOCK);
    assert(dup2(3, 3) == 3 && dup2(3, 9) == 9 && !(fcntl(9, F_GETFL) & O_NONBLOCK));
    fails(dup3(3, 3, 0), EINVAL);
    fails(close(5), EBADF);
    fails(ioctl(3, TIOCGWINSZ, &(struct winsize){0}), ENOTTY);
    fails(read(open("real", O_PATH), &(char){0}, 1), EBADF);
}

static void limit(void) {
    struct rlimit old;
    assert(getrlimit(RLIMIT_NOFILE, &old) == 0);
    assert(setrlimit(RLIMIT_NOFILE, &(struct rlimit){7, old.rlim_max}) == 0);
    fails(pipe((int[2]){0}), EMFILE);
    assert(dup(0) == 6);
    fails(dup(0), EMFILE);
    assert(setrlimit(RLIMIT_NOFILE, &old) == 0);
}

static int lock(int file, int command, int type, int start, int length) {
    struct flock range = {.l_type = type, .l_start = start, .l_len = length};
    return fcntl(file, command, &range) ?: command == F_OFD_GETLK ? range.l_type != F_UNLCK : 0;
}

static void locks(void) {
    int one = open("real", O_RDWR), other = open("real", O_RDWR), copy = dup(one);
    assert(flock(one, LOCK_EX) == 0 && close(one) == 0);
    fails(flock(other, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    assert(lock(copy, F_OFD_SETLK, F_WRLCK, 0, 10) == 0 && lock(copy, F_OFD_SETLK, F_UNLCK, 4, 2) == 0);
    assert(lock(other, F_OFD_GETLK, F_RDLCK, 3, 1) == 1 && lock(other, F_OFD_GETLK, F_RDLCK, 4, 2) == 0);
    fails(lock(other, F_SETLK, F_RDLCK, 6, 0), EAGAIN);
    assert(close(copy) == 0 && flock(other, LOCK_EX | LOCK_NB) == 0);
    assert(lock(other, F_SETLK, F_WRLCK, 0, 0) == 0 && lock(other, F_OFD_GETLK, F_RDLCK, 0, 1) == 1);
    assert(close(open("real", O_RDONLY)) == 0 && lock(other, F_OFD_GETLK, F_RDLCK, 0, 1) == 0);
}

static void tests(void) {
    numbers();
    limit();
    locks();
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
