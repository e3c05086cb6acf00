// Correct, and with more executions than any search can finish.
#include <pthread.h>
#include <stdatomic.h>

atomic_uint count;

static void *add(void *unused) {
    for (int i = 0; i < 40; i++)
        count = count * 3 + (long)unused;
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, add, &thread);
    add(NULL);
    pthread_join(thread, NULL);
}
