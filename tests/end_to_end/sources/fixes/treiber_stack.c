#include "harness.h"

static struct node {
    struct node *next;
    int value;
} nodes[2], *_Atomic top;

static void *push_and_pop(void *me)
{
    struct node *own = &nodes[(long)me], *first = NULL;
    own->value = 1;
    do
        own->next = first;
    while (!atomic_compare_exchange_strong_explicit(&top, &first, own, memory_order_release, memory_order_relaxed)); // PUSH
    for (first = atomic_exchange_explicit(&top, NULL, memory_order_acquire); first; first = first->next) // POP
        assert(first->value == 1);
    return NULL;
}

int main(void)
{
    run_both(push_and_pop, push_and_pop);
}
