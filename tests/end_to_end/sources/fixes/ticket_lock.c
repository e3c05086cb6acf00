#include "harness.h"

static atomic_uint next, serving;

static inline void lock(long me)
{
    unsigned ticket = atomic_fetch_add_explicit(&next, 1, memory_order_relaxed);
    while (atomic_load_explicit(&serving, memory_order_acquire) != ticket) {} // TAKE
}

static inline void unlock(long me)
{
    atomic_fetch_add_explicit(&serving, 1, memory_order_release); // GIVE
}

#include "counting.h"
