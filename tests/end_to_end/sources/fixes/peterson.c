#include "harness.h"

static atomic_int wants[2], turn;

static inline void lock(long me)
{
    atomic_store_explicit(&wants[me], 1, memory_order_seq_cst); // WANT
    atomic_store_explicit(&turn, !me, memory_order_seq_cst); // YIELD
    while (atomic_load_explicit(&wants[!me], memory_order_seq_cst) && // LOOK
           atomic_load_explicit(&turn, memory_order_seq_cst) != me) {} // TURN
}

static inline void unlock(long me)
{
    atomic_store_explicit(&wants[me], 0, memory_order_release); // GIVE
}

#include "counting.h"
