// What one thread does to stdout holds for all, and output that the program can read is buffered.
//
//@ linux: gcc | -- {main,thread} | verified
//@ arm: arm-gcc | --model sc -- thread | verified
//@ static: gcc -static | -- thread | verified
//@ forward: gcc | --driver forward --sample 3 -- thread | incomplete
#include "kernel.h"

static void print(void) { printf("%s", "a"), puts("b"); }
static void flush(void) { fflush(stdout); }
static void reopen(void) { assert(freopen("second", "w", stdout)); }

static void fill(void) {
    dup2(open("/dev/full", O_WRONLY), 1);
    assert(puts("lost") >= 0 && fflush(stdout) == EOF);
}

static void tests(void) {
    dup2(open("first", O_CREAT | O_WRONLY, 0644), 1);
    concurrently(print);
    assert(write(1, "c", 1) == 1 && holds("first", "c"));
    concurrently(flush);
    assert(holds("first", "cab\n"));

    concurrently(fill);
    assert(ferror(stdout));

    concurrently(reopen);
    static char buffer[256];
    assert(!ferror(stdout) && setvbuf(stdout, buffer, _IOLBF, sizeof buffer) == 0);
    concurrently(print);
    assert(holds("second", "ab\n") && !strcmp(buffer, "ab\n"));
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
