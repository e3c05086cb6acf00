// A pthread spinlock excludes. One that is never released keeps the other thread spinning.
//
//@ released: {gcc,arm-gcc} -DFIXED | | verified outcomes=2
//@ kept: gcc | | bug deadlock at=LOCK
#include "../fixture.h"

pthread_spinlock_t lock;
int count;

static void work(void) {
    pthread_spin_lock(&lock); // LOCK
    count++;
#ifdef FIXED
    pthread_spin_unlock(&lock);
#endif
}

int main(void) {
    pthread_spin_init(&lock, PTHREAD_PROCESS_PRIVATE);
    concurrently(work, work);
    printf("%d\n", count);
}
