// A buffer is filled, handed over under a mutex and summed. A small one can be searched. A large one
// has too many events for that, and is sampled instead.
//
//@ small: gcc -DKIB=48 | | verified
//@ large: gcc -DKIB=8192 | --max-executions 3 | incomplete executions=3 says='too large'
#include "../fixture.h"

unsigned char buffer[KIB << 10];
bool ready;
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void fill(void) {
    unsigned noise = 1;
    for (unsigned i = 0; i < sizeof buffer; i++)
        buffer[i] = (noise = noise * 1103515245 + 12345) >> 16;
    pthread_mutex_lock(&lock);
    ready = true;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&lock);
}

static void sum(void) {
    pthread_mutex_lock(&lock);
    while (!ready)
        pthread_cond_wait(&changed, &lock);
    pthread_mutex_unlock(&lock);
    unsigned hash = 0;
    for (unsigned i = 0; i < sizeof buffer; i++)
        hash = hash * 31 + buffer[i];
    assert(hash);
}

int main(void) { concurrently(fill, sum); }
