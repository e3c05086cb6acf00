// An event loop is woken through each kind of object and each way of waiting. If the sender sets its
// flag only after it has written, the loop can go back to sleep for ever.
//
//@ fixed: {gcc,arm-gcc} -DFIXED | -- {pipe,eventfd,socket} {poll,select,epoll,edge} | verified
//@ late-flag: gcc | -- {pipe,eventfd,socket} {poll,select,epoll,edge} | bug deadlock
#include "kernel.h"
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/select.h>
#include <sys/socket.h>

static int ends[2], idle[2], set;
static atomic_int is_done;

static void sender(void) {
#ifdef FIXED
    is_done = 1;
#endif
    assert(write(ends[1], &(long){1}, 8) == 8);
#ifndef FIXED
    is_done = 1;
#endif
}

static int wait_by(const char *manner) {
    fd_set in;
    FD_ZERO(&in);
    FD_SET(idle[0], &in);
    FD_SET(ends[0], &in);
    if (!strcmp(manner, "poll"))
        return poll((struct pollfd[]){{idle[0], POLLIN}, {ends[0], POLLIN}}, 2, -1);
    if (!strcmp(manner, "select"))
        return select(FD_SETSIZE, &in, NULL, NULL, NULL);
    return epoll_wait(set, (struct epoll_event[2]){0}, 2, -1);
}

int main(int argc, char **argv) {
    if (!strcmp(argv[1], "eventfd"))
        ends[0] = ends[1] = eventfd(0, 0);
    else
        assert((strcmp(argv[1], "pipe") ? socketpair(AF_UNIX, SOCK_STREAM, 0, ends) : pipe(ends)) == 0);
    struct epoll_event event = {EPOLLIN | (strcmp(argv[2], "edge") ? 0 : EPOLLET)};
    assert(pipe(idle) == 0 && epoll_ctl(set = epoll_create1(0), EPOLL_CTL_ADD, ends[0], &event) == 0);
    pthread_t thread = spawn(sender);
    while (!is_done)
        assert(wait_by(argv[2]) == 1 && read(ends[0], &(long){0}, 8) == 8);
    pthread_join(thread, NULL);
}
