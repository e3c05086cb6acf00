/* Two threads' 40 updates each interleave in 1.08 * 10^23 ways. */
#include <pthread.h>
#include <stdatomic.h>

static atomic_int next;

static void *draw(void *unused)
{
    for (int count = 0; count < 40; count++)
        next++;
    return NULL;
}

int main(void)
{
    pthread_t other;
    pthread_create(&other, NULL, draw, NULL);
    draw(NULL);
    return pthread_join(other, NULL);
}
