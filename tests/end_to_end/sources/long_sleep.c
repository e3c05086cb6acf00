// Takes a longer sleep for proof that another thread has finished.
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

static atomic_bool done;

static void *work(void *unused) {
    sleep(3600);
    done = 1;
    return unused;
}

int main(void) {
    pthread_t worker;
    pthread_create(&worker, NULL, work, NULL);
    sleep(7200);
    assert(done);
}
