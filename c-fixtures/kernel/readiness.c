// Pipes, FIFOs, eventfds and timerfds tell poll, select and epoll what they do in Linux.
//
//@ linux: {gcc,arm-gcc} | -- {main,thread} | verified executions=1
#include "kernel.h"
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/select.h>
#include <sys/timerfd.h>

static int watch(int set, int operation, int descriptor, int events) {
    return epoll_ctl(set, operation, descriptor, &(struct epoll_event){events, {.fd = descriptor}});
}

static int count_ready(int set) { return epoll_wait(set, (struct epoll_event[4]){0}, 4, 0); }

static void pipes(void) {
    static char page[4096];
    int ends[2], count;
    assert(pipe(ends) == 0 && ioctl(ends[1], FIONBIO, &(int){1}) == 0);
    assert(fcntl(ends[1], F_SETPIPE_SZ, 4096) == 4096);
    assert(events_on(ends[0], POLLIN) == 0 && events_on(ends[1], POLLIN | POLLOUT) == POLLOUT);
    assert(write(ends[1], "abc", 3) == 3 && ioctl(ends[0], FIONREAD, &count) == 0 && count == 3);
    fails(write(ends[1], page, sizeof page), EAGAIN);
    fails(lseek(ends[0], 0, SEEK_SET), ESPIPE);
    assert(events_on(ends[1], POLLOUT) == 0 && close(ends[1]) == 0);
    assert(events_on(ends[0], POLLIN) == (POLLIN | POLLHUP) && events_on(ends[1], 0) == POLLNVAL);
    assert(reads(ends[0], "abc") && events_on(ends[0], POLLIN) == POLLHUP && reads(ends[0], ""));
}

static void fifos(void) {
    assert(mkfifo("fifo", 0600) == 0);
    fails(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
    int in = open("fifo", O_RDONLY | O_NONBLOCK);
    assert(events_on(in, POLLIN) == 0);
    make_file("fifo", "ab");
    assert(reads(in, "ab") && events_on(in, POLLIN) == POLLHUP);
}

static void selecting(void) {
    int ends[2];
    fd_set in, out;
    assert(pipe(ends) == 0);
    FD_ZERO(&in);
    FD_SET(ends[0], &in);
    FD_SET(ends[1], &in);
    out = in;
    assert(select(ends[1] + 1, &in, &out, NULL, NULL) == 1);
    assert(!FD_ISSET(ends[0], &in) && FD_ISSET(ends[1], &out));
    struct timeval timeout = {0, 1000};
    assert(select(ends[1] + 1, &out, NULL, NULL, &timeout) == 0 && timeout.tv_usec == 0);
    FD_SET(ends[1], &out);
    close(ends[1]);
    fails(select(ends[1] + 1, NULL, &out, NULL, NULL), EBADF);
}

static void triggers(void) {
    int level = epoll_create(1), edge = epoll_create1(0), once = epoll_create1(0), event = eventfd(1, EFD_SEMAPHORE);
    assert(watch(level, EPOLL_CTL_ADD, event, EPOLLIN) == 0);
    assert(watch(edge, EPOLL_CTL_ADD, event, EPOLLIN | EPOLLET) == 0);
    assert(watch(once, EPOLL_CTL_ADD, event, EPOLLIN | EPOLLONESHOT) == 0);
    assert(events_on(edge, POLLIN) == POLLIN);
    assert(count_ready(level) == 1 && count_ready(edge) == 1 && count_ready(once) == 1);
    assert(count_ready(level) == 1 && count_ready(edge) == 0 && count_ready(once) == 0);
    assert(eventfd_write(event, 1) == 0 && count_ready(edge) == 1 && count_ready(once) == 0);
    assert(eventfd_read(event, &(eventfd_t){0}) == 0 && count_ready(edge) == 0);
    assert(watch(once, EPOLL_CTL_MOD, event, EPOLLIN) == 0 && count_ready(once) == 1);
    fails(watch(level, EPOLL_CTL_ADD, event, EPOLLIN), EEXIST);
    fails(watch(level, EPOLL_CTL_DEL, edge, 0), ENOENT);
    fails(watch(level, EPOLL_CTL_ADD, open(".", O_RDONLY), EPOLLIN), EPERM);
    assert(watch(edge, EPOLL_CTL_ADD, level, EPOLLIN) == 0 && count_ready(edge) == 1);
    fails(watch(level, EPOLL_CTL_ADD, edge, EPOLLIN), ELOOP);
    int copy = dup(event);
    assert(close(event) == 0 && count_ready(level) == 1 && close(copy) == 0 && count_ready(level) == 0);
}

static void timers(void) {
    int timer = timerfd_create(CLOCK_MONOTONIC, 0), set = epoll_create1(0);
    struct itimerspec hour = {.it_value = {3600}}, left;
    uint64_t count;
    assert(timerfd_settime(timer, 0, &hour, NULL) == 0 && events_on(timer, POLLIN) == 0);
    assert(timerfd_settime(timer, 0, &(struct itimerspec){{0, 2000000}, {0, 2000000}}, &left) == 0);
    assert(left.it_value.tv_sec == 3599 && watch(set, EPOLL_CTL_ADD, timer, EPOLLIN) == 0);
    assert(epoll_wait(set, &(struct epoll_event){0}, 1, -1) == 1 && usleep(5000) == 0);
    assert(read(timer, &count, 8) == 8 && count >= 3 && read(timer, &count, 8) == 8);
    assert(timerfd_settime(timer, TFD_TIMER_ABSTIME, &(struct itimerspec){.it_value = {0, 1}}, NULL) == 0);
    assert(read(timer, &count, 8) == 8 && count == 1 && count_ready(set) == 0);
}

static void tests(void) {
    pipes();
    fifos();
    selecting();
    triggers();
    timers();
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
