// A flag read without acquire works on x86-64 and fails on AArch64.
//
//@ x86: gcc -DGET={relaxed,acquire} | | verified model=tso
//@ arm: arm-gcc {-O0,-O2,-static,-s,-no-pie} -DGET=relaxed | --races off
//@   | bug assertion model=armv8
//@ arm-line: arm-gcc -O2 -DGET=relaxed | --sysroot /usr/aarch64-linux-gnu
//@   | bug assertion at=CHECK says=acquire
//@ arm-under-sc: arm-gcc -O2 -DGET=relaxed | --model sc | verified
//@ arm-fixed: arm-gcc {-O0,-O2} -DGET=acquire | | verified executions=2
//@ arm-fixed-static: arm-gcc -static {,-s} -DGET=acquire | --races off | verified
#include "../fixture.h"

atomic_int payload, flag;

static void writer(void) {
    store(payload, 1, relaxed);
    store(flag, 1, release);
}

static void reader(void) {
    if (load(flag, GET))
        assert(load(payload, relaxed) == 1); // CHECK
}

int main(void) { concurrently(writer, reader); }
