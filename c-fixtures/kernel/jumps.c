// A handler that recovers from a fault by a jump can do so again, and a later abort is an abort.
//
//@ linux: {gcc,arm-gcc} | | verified
//@ then-abort: gcc | -- abort | bug assertion at=ABORT
//@ in-a-thread: {gcc,arm-gcc} | -- thread | verified
#include "kernel.h"
#include <setjmp.h>

static sigjmp_buf recovery;
static int *volatile nowhere;

static void recover(int signal) { siglongjmp(recovery, 1); }

static void probe(void) {
    if (!sigsetjmp(recovery, 1))
        *nowhere = 1;
    assert(!is_blocked(SIGSEGV));
}

int main(int argc, char **argv) {
    signal(SIGSEGV, recover);
    probe();
    probe();
    if (argc > 1 && !strcmp(argv[1], "abort"))
        abort(); // ABORT
    if (argc > 1)
        concurrently(probe);
}
