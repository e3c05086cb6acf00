// Three bugs, each in several executions, are reported once each.
//
//@ first-only: gcc -DNO_CRASH | | bug assertion findings=1
//@ all: gcc | --keep-going {,--dpor=source} | bug assertion crash findings=3 at=ONE,TWO,THREE
#include "../fixture.h"

atomic_int stage, noise;
int *volatile nowhere;

static void advance(void) {
    noise++;
    for (int next = 1; next <= 4; next++)
        stage = next;
}

static void look(void) {
    noise++;
    int seen = stage;
    assert(seen != 1); // ONE
    assert(seen != 2); // TWO
#ifndef NO_CRASH
    if (seen == 3)
        *nowhere = 1; // THREE
#endif
}

int main(void) { concurrently(advance, look); }
