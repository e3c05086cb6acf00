// A compare-and-swap that fails writes nothing, so it keeps no later store behind it by a barrier on
// stores or by its release, nor behind the load that its expected value came from.
//
//@ passes: arm-gcc -march=armv8.1-a | --races off {,--dpor=source,--jobs=2} -- {dmb-st,expected}
//@   | bug assertion at=CHECK says=acquire
//@ released: arm-gcc -march=armv8.1-a | --races off {,--dpor=source,--jobs=2} -- release
//@   | bug assertion at=CHECK says=acq_rel
//@ sampled: arm-gcc -march=armv8.1-a | --races off --sample 20000 -- dmb-st | bug assertion at=CHECK
//@ bounded: arm-gcc -march=armv8.1-a | --races off --preemption-bound 3 -- dmb-st | bug assertion at=CHECK
//@ held: arm-gcc -march=armv8.1-a | --races off -- {branch,dmb-ld,spilled} | verified
//@ in-order: arm-gcc -march=armv8.1-a | --races off --model sc -- dmb-st | verified
//@ in-a-loop: arm-gcc -march=armv8.1-a | --races off -- loop | verified
#include "../fixture.h"

atomic_int x, y, other;
const char *variant;
int saw_x;

// `code` leaves what it has read of x in %w0, and the store to y follows it.
#define FIRST(name, code)                                                                          \
    if (!strcmp(variant, name))                                                                    \
    __asm__ volatile("mov %w0, #0; " code "; str %w4, [%2]"                                        \
                     : "=&r"(saw_x)                                                                \
                     : "r"(&x), "r"(&y), "r"(&other), "r"(2), "r"(&spill)                          \
                     : "x9", "memory")

static void first(void) {
    int spill;
    FIRST("dmb-st", "cas %w0, %w4, [%1]; dmb ishst");
    FIRST("release", "casl %w0, %w4, [%1]; ldar w9, [%3]");
    FIRST("expected", "ldr %w0, [%1]; mov w9, %w0; casa w9, %w4, [%3]");
    FIRST("branch", "cas %w0, %w4, [%1]; dmb ishst; cbnz %w0, 1f; 1:");
    FIRST("dmb-ld", "cas %w0, %w4, [%1]; dmb ishld");
    FIRST("spilled", "cas %w0, %w4, [%1]; str %w0, [%5]; dmb ishst");
    FIRST("loop", "1: mov %w0, #0; cas %w0, %w4, [%1]; dmb ishst; str %w4, [%3]; cbnz %w0, 1b");
}

static void second(void) {
    if (load(y, acquire))
        store(x, 1, relaxed);
}

int main(int argc, char **argv) {
    variant = argv[argc - 1];
    concurrently(first, second);
    assert(saw_x == 0); // CHECK
}
