/* Whoever loses the compare-and-swap uses the winner's object. */
#include "harness.h"

static int objects[2], *_Atomic chosen;

static void *use(void *me)
{
    int *own = &objects[(long)me], *winner = NULL;
    *own = 42;
    if (!atomic_compare_exchange_strong_explicit(&chosen, &winner, own, memory_order_acq_rel, memory_order_acquire)) // CHOOSE
        assert(*winner == 42);
    return NULL;
}

int main(void)
{
    run_both(use, use);
}
