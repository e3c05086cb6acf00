/* Depends on a library, a file, standard input and a variable. With -DLIBRARY=N it is that library. */
#ifdef LIBRARY
int step(void) { return LIBRARY; }
#else
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

int step(void);
static atomic_int total;

static void *add(void *amount)
{
    for (int count = 0; count < 4; count++)
        total += (long)amount;
    return NULL;
}

int main(void)
{
    long amount = step() + getchar() + fgetc(fopen("input", "r")) + !getenv("READER_MODE");
    pthread_t other;
    pthread_create(&other, NULL, add, (void *)amount);
    add((void *)amount);
    return pthread_join(other, NULL);
}
#endif
