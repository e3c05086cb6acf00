// A lock on the futex operations that inherit priority, whose word holds the id of its owner.
//
//@ linux: {gcc,arm-gcc} | | verified
//@ forward: gcc | --driver forward --sample 50 | incomplete
//@ forgotten: gcc -DFORGETS | | bug deadlock
#include "kernel.h"
#include <linux/futex.h>

static atomic_uint word;
static int count;

static long futex(int operation, const struct timespec *deadline) {
    return syscall(SYS_futex, &word, operation | FUTEX_PRIVATE_FLAG, 0, deadline);
}

static void lock(void) {
    if (!atomic_compare_exchange_strong(&word, &(unsigned){0}, gettid()))
        assert(futex(FUTEX_LOCK_PI, NULL) == 0);
    assert((word & FUTEX_TID_MASK) == gettid());
}

static void unlock(void) {
    if (!atomic_compare_exchange_strong(&word, &(unsigned){gettid()}, 0))
        assert(futex(FUTEX_UNLOCK_PI, NULL) == 0);
}

static void add(void) {
    lock();
    count++;
    unlock();
}

static void give_up(void) {
    fails(futex(FUTEX_TRYLOCK_PI, NULL), EAGAIN);
    fails(futex(FUTEX_LOCK_PI, &(struct timespec){1}), ETIMEDOUT);
    fails(futex(FUTEX_UNLOCK_PI, NULL), EPERM);
}

int main(void) {
    assert(futex(FUTEX_TRYLOCK_PI, NULL) == 0);
    fails(futex(FUTEX_LOCK_PI, NULL), EDEADLK);
    concurrently(give_up);
#ifndef FORGETS
    unlock();
#endif
    concurrently(add, add);
    assert(count == 2 && word == 0);
}
