// A lock that spins a thousand times and then sleeps. The turns between the first and the last are skipped.
//
//@ sound: {gcc,gcc -O0,clang,arm-gcc} | | verified
//@ no-wake: {gcc,gcc -O0,arm-gcc} -DNO_WAKE | --driver search | bug deadlock
//@ counted: gcc -DSHOWS_COUNT | --driver search | bug assertion at=TURNS
#include "../fixture.h"
#include <linux/futex.h>
#include <sys/syscall.h>

static atomic_int is_set;

static void await(void) {
    int turns = 0;
    while (turns < 1000 && !load(is_set, acquire))
        turns++;
#ifdef SHOWS_COUNT
    assert(turns != 7); // TURNS
#endif
    while (!load(is_set, acquire))
        syscall(SYS_futex, &is_set, FUTEX_WAIT_PRIVATE, 0, NULL);
}

static void set(void) {
    is_set = 1;
#ifndef NO_WAKE
    syscall(SYS_futex, &is_set, FUTEX_WAKE_PRIVATE, 2);
#endif
}

int main(void) { concurrently(await, await, set); }
