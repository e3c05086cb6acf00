// What glibc and the kernel keep for a thread or a lock is what the program set.
//
//@ searched: gcc | -- {keys,name,stack,inherited} | verified
//@ forward: gcc | --driver forward --sample 20 -- {keys,name,stack,inherited}
//@   | incomplete
//@ searched-2: gcc | -- {processor,owner,robust,once_exits} | verified
//@ forward-2: gcc | --driver forward --sample 20 -- {processor,owner,robust,once_exits}
//@   | incomplete
//@ searched-3: gcc | -- joined_main | verified
//@ forward-3: gcc | --driver forward --sample 20 -- joined_main
//@   | incomplete
//@ arm: arm-gcc | -- {stack,owner,once_exits} | verified
//@ writer-preferred: gcc | --driver {search,forward} -- writer_preferred | bug deadlock
//@ stream-locked: gcc | --driver {search,forward} -- stream_locked | bug deadlock
#include "../fixture.h"
#include <sched.h>
#include <signal.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_attr_t attributes;
static pthread_t first_thread;
static atomic_int calls;

static void run_with_attributes(task body) {
    pthread_t thread;
    assert(!pthread_create(&thread, &attributes, run_task, body) && !pthread_join(thread, NULL));
}

static void churn_keys(void) {
    for (int i = 0; i < 2100; i++) {
        pthread_key_t key;
        assert(!pthread_key_create(&key, NULL) && !pthread_getspecific(key));
        assert(!pthread_setspecific(key, &key) && !pthread_key_delete(key));
    }
}

static void keys(void) { concurrently(churn_keys); }

static void rename_first(void) { assert(!pthread_setname_np(first_thread, "first")); }

static void name(void) {
    char text[16];
    first_thread = pthread_self();
    concurrently(rename_first);
    assert(!pthread_getname_np(first_thread, text, sizeof text) && !strcmp(text, "first"));
}

static void measure_stack(void) {
    pthread_attr_t own;
    void *start;
    size_t size;
    assert(!pthread_getattr_np(pthread_self(), &own) && !pthread_attr_getstack(&own, &start, &size));
    assert(size == 32 << 20 && (size_t)((char *)&own - (char *)start) < size);
}

static void stack(void) {
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 32 << 20);
    run_with_attributes(measure_stack);
}

static void look_at_mask(void) {
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    assert(sigismember(&mask, SIGUSR1) == (gettid() != getpid()));
}

static void inherited(void) {
    sigset_t mask;
    sigfillset(&mask);
    pthread_attr_init(&attributes);
    pthread_attr_setsigmask_np(&attributes, &mask);
    run_with_attributes(look_at_mask);
    look_at_mask();
}

static void look_at_processor(void) { assert(sched_getcpu() == 0); }

static void processor(void) {
    cpu_set_t set = {{1}};
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof set, &set);
    run_with_attributes(look_at_processor);
}

static void assert_held(void) {
    pthread_mutex_lock(&mutex);
    assert(mutex.__data.__owner == gettid());
    pthread_mutex_unlock(&mutex);
}

static void owner(void) { assert_held(), concurrently(assert_held, assert_held); }

static void lock(void) { pthread_mutex_lock(&mutex); }

static void robust(void) {
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&mutex, &kind);
    concurrently(lock);
    assert(pthread_mutex_lock(&mutex) == EOWNERDEAD && !pthread_mutex_consistent(&mutex));
    assert(pthread_mutex_consistent(&mutex) == EINVAL && !pthread_mutex_unlock(&mutex));
    concurrently(lock);
    assert(pthread_mutex_lock(&mutex) == EOWNERDEAD && !pthread_mutex_unlock(&mutex));
    assert(pthread_mutex_lock(&mutex) == ENOTRECOVERABLE);
}

static void exit_first_time(void) {
    if (!calls++)
        pthread_exit(NULL);
}

static void initialise(void) { pthread_once(&once, exit_first_time); }
static void once_exits(void) { concurrently(initialise, initialise), assert(calls == 2); }

static void join_first(void) {
    void *result;
    assert(!pthread_join(first_thread, &result) && result == &calls);
}

static void joined_main(void) { first_thread = pthread_self(), spawn(join_first), pthread_exit(&calls); }

static void read_twice(void) {
    pthread_rwlock_rdlock(&rwlock), pthread_rwlock_rdlock(&rwlock);
    pthread_rwlock_unlock(&rwlock), pthread_rwlock_unlock(&rwlock);
}

static void write_once(void) { pthread_rwlock_wrlock(&rwlock), pthread_rwlock_unlock(&rwlock); }
static void writer_preferred(void) { concurrently(read_twice, write_once); }

static void print_under_mutex(void) { lock(), printf("%d", calls), pthread_mutex_unlock(&mutex); }
static void lock_stream_first(void) { flockfile(stdout), print_under_mutex(), funlockfile(stdout); }
static void stream_locked(void) { concurrently(print_under_mutex, lock_stream_first); }

int main(int argc, char **argv) {
    PICK(keys);
    PICK(name);
    PICK(stack);
    PICK(inherited);
    PICK(processor);
    PICK(owner);
    PICK(robust);
    PICK(once_exits);
    PICK(joined_main);
    PICK(writer_preferred);
    PICK(stream_locked);
    return 2;
}
