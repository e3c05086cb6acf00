// A plain store takes its value from a call, which may be to a function whose header is not found,
// an atomic operation, or a macro from the command line.
//
//@ openmp: gcc -fopenmp -DVALUE=1 | | bug data-race
//@ atomic: {gcc,clang} -DVALUE=2 | | bug data-race
//@ macro: gcc -DVALUE=3 -DFROM_BUILD(x)=x | | bug data-race
#include "../fixture.h"
#if VALUE == 1
#include <omp.h>
#endif

int width;
atomic_int tickets, *next = &tickets;

static void set(void) {
#if VALUE == 1
    width = omp_get_num_threads();
#elif VALUE == 2
    width = atomic_exchange(next, 1);
#else
    width = FROM_BUILD(3);
#endif
}

int main(void) { concurrently(set, set); }
