#include "harness.h"

static atomic_uint sequence, low, high;

static void *writer(void *unused)
{
    atomic_store_explicit(&sequence, 1, memory_order_relaxed);
    atomic_thread_fence(memory_order_release); // OPEN
    atomic_store_explicit(&low, 7, memory_order_relaxed);
    atomic_store_explicit(&high, 7, memory_order_relaxed);
    atomic_store_explicit(&sequence, 2, memory_order_release); // CLOSE
    return NULL;
}

static void *reader(void *unused)
{
    unsigned before = atomic_load_explicit(&sequence, memory_order_acquire); // BEGIN
    unsigned one = atomic_load_explicit(&low, memory_order_relaxed);
    unsigned other = atomic_load_explicit(&high, memory_order_relaxed);
    atomic_thread_fence(memory_order_acquire); // END
    if (before % 2 == 0 && before == atomic_load_explicit(&sequence, memory_order_relaxed))
        assert(one == other);
    return NULL;
}

int main(void)
{
    run_both(writer, reader);
}
