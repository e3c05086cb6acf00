// An event loop's async handle. The sender's cheap read of `pending` can overtake its own store of
// the progress, and then the loop sleeps in epoll for ever.
//
//@ cheap-read: gcc | --races off | bug deadlock at=WAIT
//@ fixed: {gcc,arm-gcc} -DFIXED | | verified
#include "kernel.h"
#include <sys/epoll.h>
#include <sys/eventfd.h>

enum { UPDATES = 2 };
static atomic_int progress, pending;
static int event;

static void sender(void) {
    for (int update = 1; update <= UPDATES; update++) {
        store(progress, update, release);
#ifndef FIXED
        if (load(pending, relaxed))
            continue;
#endif
        if (!atomic_exchange(&pending, 1))
            eventfd_write(event, 1);
    }
}

int main(void) {
    int set = epoll_create1(0);
    epoll_ctl(set, EPOLL_CTL_ADD, event = eventfd(0, EFD_NONBLOCK), &(struct epoll_event){EPOLLIN});
    pthread_t thread = spawn(sender);
    do {
        epoll_wait(set, &(struct epoll_event){0}, 1, -1); // WAIT
        eventfd_read(event, &(eventfd_t){0});
    } while (!atomic_exchange(&pending, 0) || load(progress, acquire) != UPDATES);
    pthread_join(thread, NULL);
}
