// Far too many executions to finish. The bug needs a switch in the first steps, which a
// depth-first search changes last.
//
//@ warm-up: gcc | | bug assertion at=CHECK
//@ sample: gcc | --sample 5000 --seed {1,2} | bug assertion at=CHECK
//@ sample-clean: gcc -DFIXED | --sample 50 {,--jobs=2} | incomplete executions=50
//@ timeout: gcc -DFIXED | --timeout 1 | incomplete says=--timeout
//@ max-executions: gcc -DFIXED | --max-executions 25 | incomplete executions=25
//@   says=--max-executions
//@ allow-incomplete: gcc -DFIXED | --max-executions 25 --allow-incomplete | incomplete exit=0
//@ bug-not-allowed: gcc | --allow-incomplete | bug assertion
#include "../fixture.h"

atomic_int stage, tickets;
unsigned digest;

static unsigned draw_tickets(void) {
    unsigned hash = 0;
    for (int i = 0; i < 16; i++)
        hash = hash * 31 + tickets++;
    return hash;
}

static void advance(void) {
#ifndef FIXED
    stage = 1;
#endif
    stage = 2;
    digest = draw_tickets();
}

static void look(void) {
    assert(stage != 1); // CHECK
    draw_tickets();
}

static void crowd(void) { draw_tickets(); }

int main(void) {
    concurrently(advance, look, crowd);
    printf("%u\n", digest);
}
