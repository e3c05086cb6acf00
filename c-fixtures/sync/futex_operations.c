// Waiters can be moved to another futex, and a private wait is not woken by a shared wake.
//
//@ searched: gcc | -- {requeued,requeued_timeout,wake_op} | verified
//@ forward: gcc | --driver forward --sample 20 -- {requeued,requeued_timeout,wake_op}
//@   | incomplete
//@ other-key: gcc | --driver {search,forward} -- other_key | bug deadlock
#include "../fixture.h"
#include <linux/futex.h>
#include <sys/syscall.h>

static atomic_int word, other;

static void wait_privately(void) {
    while (!word)
        syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, NULL);
}

static long requeue(int expected) {
    return syscall(SYS_futex, &word, FUTEX_CMP_REQUEUE_PRIVATE, 0, 9, &other, expected);
}

static void wake_through_other(void) {
    word = 1;
    assert(requeue(0) == -1 && errno == EAGAIN);
    long moved = requeue(1);
    assert(syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, 9) == 0);
    assert(syscall(SYS_futex, &other, FUTEX_WAKE_PRIVATE, 9) == moved);
}

static void requeued(void) { concurrently(wait_privately, wake_through_other); }

static void wait_briefly(void) {
    assert(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, &(struct timespec){0, 999}) == -1);
}

static void move_only(void) { requeue(0); }
static void requeued_timeout(void) { concurrently(wait_briefly, move_only); }

static void set_and_wake(void) {
    int operation = FUTEX_OP(FUTEX_OP_ADD, 1, FUTEX_OP_CMP_EQ, 0);
    syscall(SYS_futex, &other, FUTEX_WAKE_OP_PRIVATE, 1, 1, &word, operation);
}

static void wake_op(void) { concurrently(wait_privately, set_and_wake); }

static void wake_shared(void) { word = 1, syscall(SYS_futex, &word, FUTEX_WAKE, 1); }
static void other_key(void) { concurrently(wait_privately, wake_shared); }

int main(int argc, char **argv) {
    PICK(requeued);
    PICK(requeued_timeout);
    PICK(wake_op);
    PICK(other_key);
    return 2;
}
