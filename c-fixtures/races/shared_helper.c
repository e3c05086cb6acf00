// One pair of instructions races twice. What excuses the first race says nothing of the second.
//
//@ other-variable: {gcc,clang,arm-gcc} {-O0,-O2} | file=known:race:^hits$ --suppressions known -- variable
//@   | bug data-race at=BUMP says=balance
//@ other-caller: {gcc,clang,arm-gcc} {-O0,-O2} | file=known:race:estimate --suppressions known -- caller
//@   | bug data-race at=BUMP
//@ both-excused: gcc {-O0,-O2} | 'file=known:race:^hits$\nrace:balance' --suppressions known -- variable
//@   | verified findings=0
//@ other-type: gcc -O0 | -- type | bug data-race at=POKE says=plain
#include "../fixture.h"

int hits, balance, plain;
atomic_int flag;
const char *variant;

__attribute__((noinline)) void bump(int *counter) {
    *counter = 1; // BUMP
}

__attribute__((noinline)) void poke(void *object) {
    *(char *)object = 1; // POKE
}

__attribute__((noinline)) void estimate(void) {
    bump(&balance);
    compiler_barrier();
}

pthread_barrier_t phases;

static void work(void) {
    if (!strcmp(variant, "variable"))
        bump(&hits);
    else if (!strcmp(variant, "caller"))
        estimate();
    else
        poke(&flag);
    pthread_barrier_wait(&phases);
    if (strcmp(variant, "type"))
        bump(&balance);
    else
        poke(&plain);
    compiler_barrier();
}

int main(int argc, char **argv) {
    variant = argv[argc - 1];
    pthread_barrier_init(&phases, NULL, 2);
    concurrently(work, work);
}
