/* Bugs whose objects have no one name in the source. The argument chooses one. */
#define _GNU_SOURCE
#include <assert.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

struct account {
    pthread_mutex_t lock;
};
struct node {
    struct node *_Atomic next;
};

static struct account *savings, *current;
static struct node nodes[2], *_Atomic last;

static void transfer(struct account *from, struct account *to)
{
    pthread_mutex_lock(&from->lock);
    pthread_mutex_lock(&to->lock);
    pthread_mutex_unlock(&to->lock);
    pthread_mutex_unlock(&from->lock);
}

static void *bank(void *me)
{
    pthread_setname_np(pthread_self(), me ? "<teller>" : "clerk");
    transfer(me ? savings : current, me ? current : savings);
    return NULL;
}

/* Fails if the other thread was first. */
static void *enqueue(struct node *own, void *me)
{
    struct node *ahead = atomic_exchange(&last, own);
    assert(me || !ahead);
    return NULL;
}

static void *global(void *me)
{
    return enqueue(&nodes[(long)me], me);
}

static void *heap(void *me)
{
    return enqueue(calloc(1, sizeof(struct node)), me);
}

static void *stack(void *me)
{
    struct node mine;
    return enqueue(&mine, me);
}

static void *wait(void *me)
{
    struct node *own = &nodes[1];
    while (me && !own->next) {}
    return NULL;
}

int main(int argc, char **argv)
{
    void *(*bodies[])(void *) = {['b'] = bank, ['g'] = global, ['h'] = heap, ['s'] = stack, ['w'] = wait};
    savings = calloc(1, sizeof *savings);
    current = calloc(1, sizeof *current);
    pthread_t threads[2];
    for (long me = 0; me < 2; me++)
        pthread_create(&threads[me], NULL, bodies[(int)argv[1][0]], (void *)me);
    for (long me = 0; me < 2; me++)
        pthread_join(threads[me], NULL);
}
