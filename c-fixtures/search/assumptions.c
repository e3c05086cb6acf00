// moca.h's assume and choice, and `__VERIFIER_assume` as harnesses for other checkers declare it.
//
//@ assumed: {gcc,arm-gcc,gcc-tsan} | --merge-states {auto,first} -- assumed | verified
//@ stripped: gcc -s | --races off -- assumed | verified
//@ declared: {gcc -DSTUB,gcc -DWEAK,arm-gcc -DWEAK} | -- assumed | verified
//@ sampled: gcc | --driver forward --sample 20 -- assumed | incomplete says='were sampled'
//@ unassumed: gcc | --driver {search,forward} -- unassumed | bug assertion at=READY
//@ impossible: gcc | --merge-states {auto,first} -- impossible | incomplete says='cut by an assume'
//@ at-once: gcc | -- at_once | incomplete says='cut by an assume'
//@ chosen: {gcc,gcc -static,arm-gcc} | --merge-states {auto,first} -- chosen | verified outcomes=00,01,10,11,20,21
//@ unlucky: {gcc,arm-gcc} | --driver {auto,forward} -- unlucky | bug assertion at=UNLUCKY
#include "../fixture.h"

#if defined(STUB)
__attribute__((noipa)) void __VERIFIER_assume(int condition) { assert(condition); }
#elif defined(WEAK)
__attribute__((weak)) void __VERIFIER_assume(int condition);
#else
#include "../../include/moca.h"
#endif

static atomic_int ready, data;
static bool assumes = true;

static void publish(void) { store(data, 1, relaxed), store(ready, 1, release); }
static void consume(void) {
    __VERIFIER_assume(load(ready, acquire) || !assumes);
    assert(load(data, relaxed)); // READY
}
static void assumed(void) { concurrently(consume, publish); }
static void unassumed(void) { assumes = false, assumed(); }

static void expect_two(void) { __VERIFIER_assume(ready == 2); }
static void impossible(void) { concurrently(expect_two, publish); }
static void at_once(void) { expect_two(); }

#ifdef MOCA_H
static void choose_later(void) { data = moca_choose(2); }
static void chosen(void) {
    unsigned first = moca_choose(3);
    assert(getpid() > 0);
    concurrently(choose_later);
    printf("%u%u\n", first, data);
}
static void unlucky(void) {
    assert(moca_choose(5) != 3); // UNLUCKY
}
#endif

int main(int argc, char **argv) {
    PICK(assumed);
    PICK(unassumed);
    PICK(impossible);
    PICK(at_once);
#ifdef MOCA_H
    PICK(chosen);
    PICK(unlucky);
#endif
    return 2;
}
