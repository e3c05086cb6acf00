// A race that is over before the threads' other steps shows in each order of those steps.
//
//@ every-order: gcc | --keep-going --model sc --merge-states never --dpor {optimal,source}
//@   | bug data-race findings=1 executions=12 failing=12
#include "../fixture.h"

int last;
atomic_int turns;

static void work(void) {
    last = 1;
    turns++;
    turns++;
}

int main(void) { concurrently(work, work); }
