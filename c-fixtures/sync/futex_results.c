// A futex wait is woken, finds the word changed or times out.
//
//@ all-three: gcc | --max-stall inf -- {plain,bitset} | verified outcomes=changed,timed-out,woken
#include "../fixture.h"
#include <linux/futex.h>
#include <sys/syscall.h>

atomic_int word;
int operation;

static void waiter(void) {
    struct timespec limit = in_an_hour(CLOCK_MONOTONIC);
    long result = syscall(SYS_futex, &word, operation, 0, &limit, NULL, FUTEX_BITSET_MATCH_ANY);
    assert(result == 0 || errno == EAGAIN || errno == ETIMEDOUT);
    puts(result == 0 ? "woken" : errno == EAGAIN ? "changed" : "timed-out");
}

static void waker(void) {
    word = 1;
    syscall(SYS_futex, &word, FUTEX_WAKE, 1);
}

int main(int argc, char **argv) {
    operation = strcmp(argv[1], "bitset") ? FUTEX_WAIT : FUTEX_WAIT_BITSET;
    concurrently(waiter, waker);
}
