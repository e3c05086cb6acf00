// Code that runs on a stack of the program's own making, and moves from thread to thread.
//
//@ sound: {gcc,clang -O0,arm-gcc} | --driver search -- {local_stacks,lent_while_suspended,handed_over,hosted,two_schedulers,jumping} | verified
//@ sound-forward: {gcc,arm-gcc} | --driver forward --sample 20 -- {local_stacks,lent_while_suspended,handed_over,hosted,two_schedulers,jumping} | incomplete
//@ early: gcc | --races off --driver search -- handed_over_early | bug assertion
//@ freed: {gcc,arm-gcc} | --timeout 20 --driver {search,forward} --races off -- freed_stack | bug use-after-free
#undef _FORTIFY_SOURCE
#include "../fixture.h"
#include <semaphore.h>
#include <setjmp.h>
#include <ucontext.h>

#define STACK 32768

static ucontext_t fiber, poller, home[2];
static atomic_bool is_cancelled;
static sem_t runnable;
static bool is_done, posts_early;
static int steps;

static void prepare(ucontext_t *context, char *stack, task body, ucontext_t *next) {
    getcontext(context);
    context->uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK};
    context->uc_link = next;
    makecontext(context, body, 0);
}

// Only the suspended fiber's stack tells one turn of the poller from the next.
static void count_turns(void) {
    for (volatile int turn = 0; turn < 10; turn++)
        swapcontext(&fiber, &poller);
    is_done = true;
}
static void poll_fiber(void) {
    while (!is_done && !is_cancelled)
        swapcontext(&poller, &fiber);
}
static void run_both(void) {
    char stacks[2][STACK];
    prepare(&fiber, stacks[0], count_turns, &poller);
    prepare(&poller, stacks[1], poll_fiber, &home[0]);
    swapcontext(&home[0], &poller);
}
static void local_stacks(void) { concurrently(run_both), is_cancelled = true; }

static int *lent;
static void write_lent(void) { *lent = 1; }
static void start_writer(void) { concurrently(write_lent); }
__attribute__((noinline)) static void lend_and_switch(void) {
    int locals[100] = {0};
    lent = locals;
    swapcontext(&home[0], &fiber);
    assert(locals[0] == 1);
}
static void lent_while_suspended(void) {
    char stack[STACK];
    prepare(&fiber, stack, start_writer, &home[0]);
    lend_and_switch();
}

static void migrate(void) {
    assert(steps++ == 0);
    if (posts_early)
        sem_post(&runnable);
    swapcontext(&fiber, &home[0]);
    assert(steps++ == 1);
}
static void steal(void) { sem_wait(&runnable), swapcontext(&home[1], &fiber); }

static void hand_over(char *stack, bool frees) {
    prepare(&fiber, stack, migrate, &home[1]);
    pthread_t thief = spawn(steal);
    swapcontext(&home[0], &fiber);
    if (!posts_early)
        sem_post(&runnable);
    if (frees)
        free(stack);
    pthread_join(thief, NULL);
    assert(steps == 2);
}
static void handed_over(void) { hand_over(malloc(STACK), false); }
static void hosted(void) { hand_over((char[STACK]){0}, false); }
static void handed_over_early(void) { posts_early = true, handed_over(); }
static void freed_stack(void) { hand_over(malloc(STACK), true); }

// Whichever thread has the lock runs the fiber's next turn.
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static void take_turns(void) {
    for (int turn = 0;; turn++) {
        assert(steps++ == turn);
        swapcontext(&fiber, &home[0]);
    }
}
static void schedule(void) {
    for (int i = 0; i < 2; i++) {
        pthread_mutex_lock(&mutex);
        swapcontext(&home[0], &fiber);
        pthread_mutex_unlock(&mutex);
    }
}
static void two_schedulers(void) {
    static char stack[STACK];
    prepare(&fiber, stack, take_turns, NULL);
    concurrently(schedule, schedule);
    assert(steps == 4);
}

static jmp_buf inside, outside;
static void count_by_jumps(void) {
    for (volatile int turn = 0; turn < 5; turn++)
        if (!_setjmp(inside))
            _longjmp(outside, 1);
    is_done = true;
    _longjmp(outside, 1);
}
static void poll_by_jumps(void) {
    prepare(&fiber, malloc(STACK), count_by_jumps, NULL);
    if (!_setjmp(outside))
        setcontext(&fiber);
    if (!is_done && !is_cancelled)
        _longjmp(inside, 1);
}
static void jumping(void) { concurrently(poll_by_jumps), is_cancelled = true; }

int main(int argc, char **argv) {
    sem_init(&runnable, 0, 0);
    PICK(local_stacks);
    PICK(lent_while_suspended);
    PICK(handed_over);
    PICK(hosted);
    PICK(handed_over_early);
    PICK(freed_stack);
    PICK(two_schedulers);
    PICK(jumping);
    return 2;
}
