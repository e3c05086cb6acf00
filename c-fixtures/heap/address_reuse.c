// ABA: a pointer that compares equal is another block.
//
//@ second-pass: gcc | | bug assertion at=CHECK
//@ reused: gcc | --reuse-heap | bug assertion at=CHECK
#include "../fixture.h"

_Atomic(void *) slot;

static void replace(void) {
    slot = malloc(16);
    free(atomic_exchange(&slot, NULL));
    slot = malloc(16);
}

static void watch(void) {
    void *before = slot;
    if (before && slot == NULL)
        assert(slot != before); // CHECK
}

int main(void) { concurrently(replace, watch); }
