/* Chase and Lev's deque, with two items: its owner takes one while a thief steals twice. */
#include "harness.h"

static atomic_int top, bottom = 2, times_taken[2];

static void *take(void *unused)
{
    int last = atomic_load_explicit(&bottom, memory_order_relaxed) - 1;
    atomic_store_explicit(&bottom, last, memory_order_relaxed); // RESERVE
    atomic_thread_fence(memory_order_seq_cst); // TAKE
    int first = atomic_load_explicit(&top, memory_order_relaxed);
    if (first < last || (first == last && atomic_compare_exchange_strong(&top, &first, first + 1)))
        assert(atomic_fetch_add_explicit(&times_taken[last], 1, memory_order_relaxed) == 0);
    return NULL;
}

static void *steal(void *unused)
{
    for (int count = 0; count < 2; count++) {
        int first = atomic_load_explicit(&top, memory_order_acquire);
        atomic_thread_fence(memory_order_seq_cst);
        if (first < atomic_load_explicit(&bottom, memory_order_acquire) && atomic_compare_exchange_strong(&top, &first, first + 1))
            assert(atomic_fetch_add_explicit(&times_taken[first], 1, memory_order_relaxed) == 0);
    }
    return NULL;
}

int main(void)
{
    run_both(take, steal);
}
