// Two shared mappings of one file are one memory, so an increment through each can be lost.
//
//@ lost: {gcc,arm-gcc} | --races off | bug assertion at=CHECK
#include "kernel.h"
#include <sys/mman.h>

static volatile int *views[2];

static void first(void) { ++*views[0]; }
static void second(void) { ++*views[1]; }

int main(void) {
    int file = memfd_create("ring", 0);
    assert(ftruncate(file, 4096) == 0);
    for (int i = 0; i < 2; i++)
        views[i] = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    concurrently(first, second);
    assert(*views[0] == 2); // CHECK
}
