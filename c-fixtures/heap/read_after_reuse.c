// A block that a thread has got back from malloc is alive to it at once, unwritten bytes included.
//
//@ second-pass: {gcc,arm-gcc} | | verified
//@ reused: {gcc,gcc-calls,arm-gcc} | --reuse-heap | verified
#include "../fixture.h"

volatile long *block;
atomic_int flag;

static void reuse(void) {
    (void)block[1];
    free((void *)block);
    volatile long *again = malloc(32);
    store(flag, 1, relaxed);
    (void)again[1];
    (void)load(flag, relaxed);
    free((void *)again);
}

static void watch(void) { store(flag, 2, relaxed); }

static void fill(void) {
    block = malloc(32);
    block[1] = 1;
}

int main(void) {
    concurrently(fill);
    concurrently(reuse, watch);
}
