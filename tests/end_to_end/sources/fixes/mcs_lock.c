#include "harness.h"

static struct node {
    struct node *_Atomic next;
    atomic_int waits;
} nodes[2], *_Atomic tail;

static inline void lock(long me)
{
    struct node *own = &nodes[me];
    atomic_store_explicit(&own->next, NULL, memory_order_relaxed);
    atomic_store_explicit(&own->waits, 1, memory_order_relaxed);
    struct node *ahead = atomic_exchange_explicit(&tail, own, memory_order_acq_rel); // ENQUEUE
    if (ahead) {
        atomic_store_explicit(&ahead->next, own, memory_order_release); // LINK
        while (atomic_load_explicit(&own->waits, memory_order_acquire)) {} // TAKE
    }
}

static inline void unlock(long me)
{
    struct node *own = &nodes[me], *last = own, *behind;
    if (atomic_compare_exchange_strong_explicit(&tail, &last, NULL, memory_order_release, memory_order_relaxed)) // LEAVE
        return;
    while (!(behind = atomic_load_explicit(&own->next, memory_order_acquire))) {} // FIND
    atomic_store_explicit(&behind->waits, 0, memory_order_release); // GIVE
}

#include "counting.h"
