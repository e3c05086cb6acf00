// One thread lends another a local or thread-local variable, for long enough or not.
//
//@ gone: {gcc,clang -O0,arm-gcc} | --driver search --races off -- {returned,after_join,thread_local,while_ending,main_has_left,variable_length,allocated,signals_late,returned_then_told}
//@   | bug use-after-free
//@ gone-forward: gcc | --timeout 20 --driver forward --races off -- {returned,after_join,thread_local,while_ending,main_has_left,variable_length,allocated,signals_late,returned_then_told}
//@   | bug use-after-free
//@ alive: {gcc,clang -O0,arm-gcc,gcc-tsan} | --driver search -- {joined_twice,leaf,posted,completion,own_stack,deep_and_shallow,handler_waits,jumps_back,grandchild}
//@   | verified
//@ alive-forward: {gcc,clang -O0} | --driver forward --sample 30 -- {joined_twice,leaf,posted,completion,own_stack,deep_and_shallow,handler_waits,jumps_back,grandchild}
//@   | incomplete
#include "../fixture.h"
#include <alloca.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>

#define FRAME __attribute__((noinline)) static

static int *_Atomic lent;
static atomic_bool is_done;
static pthread_t thread;
static volatile int seen, length = 40;

static void *read_argument(void *argument) {
    seen = *(int *)argument; // READ
    return NULL;
}

static void lend(int *local) {
    *local = 7;
    pthread_create(&thread, NULL, read_argument, local);
    compiler_barrier();
}

FRAME void lend_local(void) { lend(&(int){0}); }
static void returned(void) { lend_local(), pthread_join(thread, NULL); }

FRAME void lend_array(void) {
    int locals[length];
    lend(locals + length - 1);
}
static void variable_length(void) { lend_array(), pthread_join(thread, NULL); }

FRAME void lend_allocation(void) { lend(alloca(length * 100)); }
static void allocated(void) { lend_allocation(), pthread_join(thread, NULL); }

static void main_has_left(void) {
    lend(&(int){0});
    pthread_exit(NULL);
}

FRAME void publish_local(void) { lent = &(int){7}; }
static void use(void) {
    if (lent)
        *lent = 1; // WRITE
}
static void after_join(void) { concurrently(publish_local), use(); }

static void publish_thread_local(void) {
    static _Thread_local int own;
    lent = &own;
}
static void thread_local(void) { concurrently(publish_thread_local), use(); }
static void while_ending(void) { concurrently(publish_thread_local, use); }

static void use_when_told(void) {
    while (!is_done) {}
    use();
}
FRAME void publish_deep_local(void) {
    int locals[100];
    lent = locals;
}
static void returned_then_told(void) {
    thread = spawn(use_when_told);
    publish_deep_local();
    is_done = true;
    pthread_join(thread, NULL);
}

struct completion {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    bool is_complete, is_signalled_late;
};

static void *complete(void *argument) {
    struct completion *it = argument;
    bool is_late = it->is_signalled_late;
    pthread_mutex_lock(&it->mutex);
    it->is_complete = true;
    if (!is_late)
        pthread_cond_signal(&it->changed);
    pthread_mutex_unlock(&it->mutex);
    if (is_late)
        pthread_cond_signal(&it->changed); // SIGNAL
    return NULL;
}

FRAME void await_completion(bool is_late) {
    struct completion it = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, false, is_late};
    pthread_create(&thread, NULL, complete, &it);
    pthread_mutex_lock(&it.mutex);
    while (!it.is_complete)
        pthread_cond_wait(&it.changed, &it.mutex);
    pthread_mutex_unlock(&it.mutex);
}
static void completion(void) { await_completion(false), pthread_join(thread, NULL); }
static void signals_late(void) { await_completion(true), pthread_join(thread, NULL); }

static void *post(void *semaphore) { return sem_post(semaphore), NULL; }
FRAME void await_post(void) {
    sem_t semaphore;
    sem_init(&semaphore, 0, 0);
    pthread_create(&thread, NULL, post, &semaphore);
    sem_wait(&semaphore);
    sem_destroy(&semaphore);
}
static void posted(void) { await_post(), pthread_join(thread, NULL); }

FRAME void lend_and_join(void) {
    int local;
    lend(&local);
    pthread_join(thread, NULL);
    assert(seen == 7);
}
static void joined_twice(void) { lend_and_join(), lend_and_join(); }

// It calls nothing, so on x86-64 its variable lies below the stack pointer.
FRAME int lend_from_leaf(void) {
    int local = 0;
    lent = &local;
    while (!is_done) {}
    return local;
}
static void await_and_use(void) {
    while (!lent) {}
    use();
    is_done = true;
}
static void await_answer(void) { assert(lend_from_leaf() == 1); }
static void leaf(void) { concurrently(await_answer, await_and_use); }

FRAME int descend(int depth) {
    volatile int local = depth;
    if (depth)
        return descend(depth - 1) + local;
    lend_and_join();
    return 0;
}
static void deep_and_shallow(void) {
    pthread_t other = spawn(use);
    assert(descend(3) == 6 && descend(0) == 0 && descend(9) == 45);
    pthread_join(other, NULL);
}
static void grandchild(void) { concurrently(joined_twice); }

static void *run_publish(void *unused) { return publish_local(), NULL; }
static void own_stack(void) {
    _Alignas(4096) char stack[1 << 20];
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, sizeof stack);
    pthread_create(&thread, &attributes, run_publish, NULL);
    pthread_join(thread, NULL);
    use();
}

static void join_in_handler(int signal) { pthread_join(thread, NULL); }
FRAME void lend_and_raise(void) {
    int local;
    lend(&local);
    raise(SIGUSR1);
    compiler_barrier();
}
static void handler_waits(void) {
    char stack[1 << 16];
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = join_in_handler, .sa_flags = SA_ONSTACK}, NULL);
    lend_and_raise();
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL);
}

static jmp_buf back;
FRAME void lend_and_jump(void) { lend_and_join(), longjmp(back, 1); }
static void jumps_back(void) {
    pthread_t other = spawn(use);
    if (!setjmp(back))
        lend_and_jump();
    joined_twice();
    pthread_join(other, NULL);
}

int main(int argc, char **argv) {
    PICK(returned);
    PICK(variable_length);
    PICK(allocated);
    PICK(main_has_left);
    PICK(after_join);
    PICK(thread_local);
    PICK(while_ending);
    PICK(returned_then_told);
    PICK(completion);
    PICK(signals_late);
    PICK(posted);
    PICK(joined_twice);
    PICK(leaf);
    PICK(deep_and_shallow);
    PICK(grandchild);
    PICK(own_stack);
    PICK(handler_waits);
    PICK(jumps_back);
    return 2;
}
