#include "harness.h"

static atomic_int nodes[3], *_Atomic tail = &nodes[2];

static inline void lock(long me)
{
    atomic_store_explicit(&nodes[me], 1, memory_order_relaxed);
    atomic_int *ahead = atomic_exchange_explicit(&tail, &nodes[me], memory_order_acq_rel); // ENQUEUE
    while (atomic_load_explicit(ahead, memory_order_acquire)) {} // TAKE
}

static inline void unlock(long me)
{
    atomic_store_explicit(&nodes[me], 0, memory_order_release); // GIVE
}

#include "counting.h"
