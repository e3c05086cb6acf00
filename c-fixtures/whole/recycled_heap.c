// A long run allocates far more than the limit on memory in all, and little at any one time. Blocks
// that are used again are as good as new.
//
//@ flat: gcc | --sample 1 --max-memory 96 | incomplete executions=1
#include "../fixture.h"

static void churn(void) {
    for (int i = 0; i < 6000; i++) {
        size_t size = 16 + i * 7919 % 60000;
        char *volatile block = i % 2 ? calloc(size, 1) : aligned_alloc(64, (size + 63) / 64 * 64);
        assert(i % 2 ? !block[0] && !block[size - 1] : (uintptr_t)block % 64 == 0);
        memset(block, 0xff, size);
        compiler_barrier();
        free(block);
    }
}

int main(void) { concurrently(churn, churn); }
