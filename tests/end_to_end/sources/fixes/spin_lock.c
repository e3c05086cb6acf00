#include "harness.h"

static atomic_int taken;

static inline void lock(long me)
{
    while (atomic_exchange_explicit(&taken, 1, memory_order_acquire)) // TAKE
        while (atomic_load_explicit(&taken, memory_order_relaxed)) {}
}

static inline void unlock(long me)
{
    atomic_store_explicit(&taken, 0, memory_order_release); // GIVE
}

#include "counting.h"
