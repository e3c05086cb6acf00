// A block that another thread frees comes back to the one that allocated it, and malloc's memory
// holds no zeros to rely on.
//
//@ back: gcc -DSIZE={16,4000} | {,--reuse-heap} -- comes_back | bug assertion at=SAME
//@ zeroed: gcc -DSIZE={16,4000} | --reuse-heap -- zeroed | verified
//@ soiled: gcc -O0 -DSIZE=16 | -- soiled | bug assertion at=ZERO
#include "../fixture.h"

static char *volatile block;

static void nothing(void) {}
static void drop(void) { *block = 1, free(block); }

static uintptr_t hand_over(void) {
    concurrently(nothing);
    uintptr_t address = (uintptr_t)(block = malloc(SIZE));
    concurrently(drop);
    block = calloc(1, SIZE);
    return address;
}

static void comes_back(void) {
    uintptr_t address = hand_over();
    assert((uintptr_t)block != address); // SAME
}

static void zeroed(void) { hand_over(), assert(!*block); }

static void soiled(void) {
    block = malloc(SIZE);
    assert(!*block); // ZERO
}

int main(int argc, char **argv) {
    PICK(comes_back);
    PICK(zeroed);
    PICK(soiled);
    return 2;
}
