// A loop that waits with a timeout until a flag is set comes back to the same state, and so ends.
//
//@ ends: {gcc,arm-gcc} | -- {poll,epoll} | verified
#include "kernel.h"
#include <sys/epoll.h>

static atomic_int is_done;

static void finish(void) { is_done = 1; }

int main(int argc, char **argv) {
    int ends[2], set = epoll_create1(0);
    assert(pipe(ends) == 0 && epoll_ctl(set, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){EPOLLIN}) == 0);
    pthread_t thread = spawn(finish);
    while (!is_done) {
        if (!strcmp(argv[1], "poll"))
            assert(poll(&(struct pollfd){ends[0], POLLIN}, 1, 10) == 0);
        else
            assert(epoll_wait(set, &(struct epoll_event){0}, 1, 10) == 0);
    }
    pthread_join(thread, NULL);
}
