// A descriptor is closed before it leaves the program's table, so another thread can get the same
// number and find it taken.
//
//@ early-close: {gcc,arm-gcc} | | bug assertion at=CHECK
//@ fixed: {gcc,arm-gcc} -DFIXED | | verified
#include "kernel.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static bool is_taken[64];

static void mark(int descriptor, bool taken) {
    pthread_mutex_lock(&mutex);
    assert(is_taken[descriptor] != taken); // CHECK
    is_taken[descriptor] = taken;
    pthread_mutex_unlock(&mutex);
}

static void request(void) {
    int descriptor = open("/dev/null", O_RDONLY);
    mark(descriptor, true);
#ifdef FIXED
    mark(descriptor, false);
    close(descriptor);
#else
    close(descriptor);
    mark(descriptor, false);
#endif
}

int main(void) { concurrently(request, request); }
