/* A queue of one slot, for one producer and one consumer. */
#include "harness.h"

static atomic_uint head, tail;
static int slot;

static void *producer(void *unused)
{
    for (unsigned count = 0; count < 2; count++) {
        while (atomic_load_explicit(&head, memory_order_acquire) != count) {} // ROOM
        slot = count + 1;
        atomic_store_explicit(&tail, count + 1, memory_order_release); // PUSH
    }
    return NULL;
}

static void *consumer(void *unused)
{
    for (unsigned count = 0; count < 2; count++) {
        while (atomic_load_explicit(&tail, memory_order_acquire) == count) {} // ITEM
        int item = slot;
        atomic_store_explicit(&head, count + 1, memory_order_release); // POP
        assert(item == count + 1);
    }
    return NULL;
}

int main(void)
{
    run_both(producer, consumer);
}
