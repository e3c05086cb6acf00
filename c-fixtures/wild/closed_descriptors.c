// A program that closes every descriptor it did not open still has its bug found.
//
//@ before-threads: gcc | -- before | bug assertion at=CHECK
//@ in-a-thread: gcc | -- within | bug assertion at=CHECK
#include "../fixture.h"

atomic_int count;

static void close_all(void) {
    for (int descriptor = 0; descriptor < 1024; descriptor++)
        close(descriptor);
}

static void increment(void) { count = count + 1; }

int main(int argc, char **argv) {
    if (!strcmp(argv[1], "before"))
        close_all();
    else
        concurrently(close_all);
    concurrently(increment, increment);
    assert(count == 2); // CHECK
}
