/* A free list with an ABA bug, and with relaxed stores that are beside the point. */
#include "harness.h"

static struct block {
    struct block *_Atomic next;
    atomic_int busy;
} *_Atomic first;

static struct block *take(void)
{
    struct block *block = first;
    while (block && !atomic_compare_exchange_strong(&first, &block, block->next)) {}
    assert(!block || !atomic_exchange(&block->busy, 1));
    return block;
}

static void give(struct block *block)
{
    atomic_store_explicit(&block->busy, 0, memory_order_relaxed);
    struct block *next = first;
    do
        atomic_store_explicit(&block->next, next, memory_order_relaxed);
    while (!atomic_compare_exchange_strong(&first, &next, block));
}

static void *work(void *unused)
{
    struct block *one = take();
    take();
    if (one)
        give(one);
    return NULL;
}

int main(void)
{
    for (int count = 0; count < 3; count++)
        give(calloc(1, sizeof(struct block)));
    run_both(work, work);
}
