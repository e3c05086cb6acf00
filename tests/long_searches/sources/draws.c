/* Three threads draw N tickets each, in (3N)! / N!^3 orders. Two of those orders are rare. */
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static atomic_int next, late;

static void *draw(void *unused)
{
    uintptr_t tickets = 0;
    for (int count = 0; count < N; count++)
        tickets |= 1ull << next++ % 64;
    return (void *)tickets;
}

static void *add_late(void *unused)
{
    late++;
    return unused;
}

/* It has a thread, shared memory and input that no other execution has. */
static void after_rare_order(void)
{
    pthread_t thread;
    pthread_create(&thread, NULL, add_late, NULL);
    add_late(NULL);
    pthread_join(thread, NULL);
    printf("input %c\n", getchar());
}

int main(void)
{
    pthread_t threads[3];
    void *tickets[3];
    for (int i = 0; i < 3; i++)
        pthread_create(&threads[i], NULL, draw, NULL);
    for (int i = 0; i < 3; i++)
        pthread_join(threads[i], &tickets[i]);
    uintptr_t thirds = 0x9249249249249249 & ((1ull << 3 * N % 64) - 1);
    int is_rare = (uintptr_t)tickets[2] == thirds && (uintptr_t)tickets[0] == thirds << 1;
    int is_other_rare = (uintptr_t)tickets[1] == thirds && (uintptr_t)tickets[2] == thirds << 1;
#ifdef BUGS
    assert(!is_rare);
    assert(!is_other_rare);
#else
    if (is_rare)
        after_rare_order();
#endif
    printf("first %d\n", (int)((uintptr_t)tickets[0] & 7));
}
