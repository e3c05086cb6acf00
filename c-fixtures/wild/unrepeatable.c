// The time-stamp counter picks what each thread does. It is made to repeat, so no bug is made up.
//
//@ time-stamps: gcc | | verified
#include "../fixture.h"

atomic_int cells[2];

static void work(void) {
    for (int round = 0; round < 4; round++)
        cells[__builtin_parityll(__builtin_ia32_rdtsc())]++;
}

int main(void) {
    concurrently(work, work);
    assert(cells[0] + cells[1] == 8);
}
