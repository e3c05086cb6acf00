// Programs that would take all the time, memory or output there is. Each meets a limit that the
// report names.
//
//@ idle-loop: {gcc,arm-gcc} | --max-iterations 100000 -- idle | bug livelock
//@ counting-loop: {gcc,arm-gcc} | --max-iterations 100000 -- count
//@   | incomplete says=--max-iterations
//@ events: gcc | --max-events 1000 -- events | incomplete says=--max-events
//@ threads: gcc | --max-threads 10 -- threads | incomplete says=--max-threads
//@ memory: gcc | --max-memory 32 -- {malloc,mmap} | incomplete says=--max-memory
//@ output: gcc | --max-output 16 -- {stdout,stderr} | incomplete says=--max-output
//@ recursion: {gcc,arm-gcc} | -- recurse | bug crash
//@ loop-before-threads: gcc -DAT_ONCE | --timeout 1 --max-iterations 1000000000000 -- count | incomplete says=--timeout
//@ idle-before-threads: gcc -DAT_ONCE | -- idle | bug livelock
//@ recursion-before-threads: gcc -DAT_ONCE | -- recurse | bug crash
//@ output-before-threads: gcc -DAT_ONCE | --max-output 16 -- stdout | incomplete says=--max-output
#include "../fixture.h"
#include <sys/mman.h>

enum { MEBIBYTE = 1 << 20, PLENTY = 1000 };
atomic_long shared;
const char *excess;
char *volatile block;

static bool is(const char *name) { return !strcmp(excess, name); }

static void multiply(void) {
    if (shared++ < PLENTY)
        concurrently(multiply);
}

static int recurse(volatile char *caller) {
    volatile char frame[1024] = {*caller};
    return frame[0] ? recurse(frame) + frame[1] : 0;
}

static void run_away(void) {
    if (is("idle"))
        for (;;)
            continue;
    if (is("count"))
        for (volatile unsigned long count = 0;; count++)
            continue;
    while (is("events"))
        shared++;
    if (is("threads"))
        multiply();
    for (int i = 0; i < PLENTY && is("malloc"); i++)
        *(block = malloc(MEBIBYTE)) = 1;
    for (int i = 0; i < PLENTY && is("mmap"); i++)
        *(block = mmap(0, MEBIBYTE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0)) = 1;
    for (int i = 0; i < 10 * PLENTY && (is("stdout") || is("stderr")); i++)
        fprintf(is("stdout") ? stdout : stderr, "%1000d\n", i);
    if (is("recurse"))
        recurse(&(char){1});
}

static void share(void) { assert(shared >= 0); }

int main(int argc, char **argv) {
    excess = argv[1];
#ifdef AT_ONCE
    run_away();
#endif
    concurrently(share, run_away);
}
