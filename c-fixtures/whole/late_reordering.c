// The shapes of weak memory, at the end of a long run. Each fails exactly under the models that
// allow it, and only without its fences.
//
//@ buffering: {gcc,gcc -O0,gcc-tsan} | -- buffering | bug assertion at=CHECK says=stale-read
//@ buffering-sc: gcc | --model sc --sample 60 -- buffering | incomplete executions=60
//@ passing: {gcc-tsan,arm-gcc} | -- passing | bug assertion at=CHECK
//@ passing-tso: gcc | --sample 60 -- passing | incomplete executions=60
//@ stale: arm-gcc | -- half-fenced | bug assertion at=CHECK says=stale-read
//@ early: {gcc-tsan,arm-gcc} | -- load-buffering | bug assertion at=CHECK says=early-write
//@ early-tso: gcc | --sample 60 -- load-buffering | incomplete executions=60
//@ fenced: {gcc,gcc-tsan} -DFENCED | --sample 60 -- {buffering,passing,load-buffering} | incomplete executions=60
#include "busy.h"

#ifdef FENCED
#define between() fence(seq_cst)
#else
#define between() compiler_barrier()
#endif

atomic_int x, y;
int first, second;

static void store_x_load_y(void) { store(x, 1, relaxed); between(); first = !load(y, relaxed); }
static void store_y_load_x(void) { store(y, 1, relaxed); between(); second = !load(x, relaxed); }
static void store_both(void) { store(x, 1, relaxed); between(); store(y, 1, relaxed); }
static void release_both(void) { store(x, 1, relaxed); store(y, 1, release); }
static void load_both(void) { first = load(y, relaxed); between(); second = !load(x, relaxed); }
static void load_x_store_y(void) { int seen = load(x, relaxed); between(); store(y, 1, relaxed); first = seen; }
static void load_y_store_x(void) { int seen = load(y, relaxed); between(); store(x, 1, relaxed); second = seen; }

int main(int argc, char **argv) {
    if (!strcmp(argv[1], "buffering"))
        after_long_work(store_x_load_y, store_y_load_x);
    else if (!strcmp(argv[1], "load-buffering"))
        after_long_work(load_x_store_y, load_y_store_x);
    else
        after_long_work(strcmp(argv[1], "passing") ? release_both : store_both, load_both);
    assert(!(first && second)); // CHECK
}
