// A parallel loop under libgomp, whose barriers spin for a long time before they sleep.
//
//@ reduced: gcc -fopenmp -DREDUCED | | verified
//@ shared: gcc -fopenmp | | bug data-race at=ADD,ADD
#include <assert.h>

int main(void) {
    int sum = 0;
#ifdef REDUCED
#pragma omp parallel for num_threads(2) reduction(+ : sum)
#else
#pragma omp parallel for num_threads(2)
#endif
    for (int i = 0; i < 4; i++)
        sum += i; // ADD
    assert(sum == 6);
}
