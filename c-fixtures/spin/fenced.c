// A loop with a fence in each lap ends, though nothing is known to write its flag when it first runs.
//
//@ published: {arm-gcc,gcc-tsan} | | verified
//@ never-set: {arm-gcc,gcc-tsan} -DNEVER | | bug livelock says=flag
#include "../fixture.h"

atomic_int flag;
int data;

static void *publish(void *unused) {
    data = 1;
#ifndef NEVER
    atomic_store_explicit(&flag, 1, memory_order_release);
#endif
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, publish, NULL);
    for (int seen = 0; !seen; atomic_thread_fence(memory_order_acquire))
        seen = atomic_load_explicit(&flag, memory_order_relaxed);
    assert(data == 1);
    pthread_join(thread, NULL);
}
