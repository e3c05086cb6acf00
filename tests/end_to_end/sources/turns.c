/* Eight threads take one lock, in 8! = 40,320 orders. Their other steps multiply nothing. */
#include <pthread.h>
#include <stdatomic.h>

static pthread_mutex_t door = PTHREAD_MUTEX_INITIALIZER;
static atomic_int done[8];

static void *visit(void *me)
{
    pthread_mutex_lock(&door);
    pthread_mutex_unlock(&door);
    done[(long)me] = 1;
    return NULL;
}

int main(void)
{
    pthread_t threads[8];
    int count = 0;
    for (long me = 0; me < 8; me++)
        pthread_create(&threads[me], NULL, visit, (void *)me);
    for (long me = 0; me < 8; me++) {
        pthread_join(threads[me], NULL);
        count += done[me];
    }
    return count != 8;
}
