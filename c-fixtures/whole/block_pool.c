// Eight MiB pass through two recycled blocks. With EARLY, a short block goes back to the pool before
// its length is read.
//
//@ sound: gcc | --sample 3 | incomplete executions=3
//@ early: {gcc,gcc -static} -DEARLY | | bug data-race at=READ,WRITE says=length
//@ early-arm: arm-gcc -DEARLY -DSIZE=4096 | --sample 2 | bug data-race at=READ,WRITE
#include "../fixture.h"
#include <semaphore.h>

#ifndef SIZE
#define SIZE (128 << 10)
#endif
enum { BLOCKS = 64, SHORT_ONE = 50 };
struct block {
    unsigned length;
    unsigned char bytes[SIZE];
} pool[2];
sem_t empty, full;
unsigned long total, hash;

static void digest(void) {
    for (int n = 0; n < BLOCKS; n++) {
        struct block *block = &pool[n % 2];
        sem_wait(&full);
        for (unsigned i = 0; i < block->length; i++)
            hash = hash * 31 + block->bytes[i];
#ifdef EARLY
        if (block->length < SIZE) {
            sem_post(&empty);
            total += block->length; // READ
            continue;
        }
#endif
        total += block->length;
        sem_post(&empty);
    }
}

static void fill(void) {
    unsigned noise = 1;
    for (int n = 0; n < BLOCKS; n++) {
        struct block *block = &pool[n % 2];
        unsigned length = n == SHORT_ONE ? 100 : SIZE;
        sem_wait(&empty);
        block->length = length; // WRITE
        for (unsigned i = 0; i < length; i++)
            block->bytes[i] = (noise = noise * 69069 + 1) >> 24;
        sem_post(&full);
    }
}

int main(void) {
    sem_init(&empty, 0, 2);
    sem_init(&full, 0, 0);
    concurrently(digest, fill);
    assert(hash && total);
}
