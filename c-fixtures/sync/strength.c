// A call of the thread library between two accesses orders them only as far as glibc's code does.
//
//@ buffered: gcc | --driver search -- buffering {spin_unlock,signal_nobody,broadcast_nobody,failed_trylock,failed_tryrdlock,failed_trywrlock,failed_trywait,once_again,lock_again,refused_unlock,destroy_mutex,allocate,read_key,yield,semaphore_value,failed_tryjoin,test_cancel,read_clock}
//@   | bug assertion at=BUFFERED
//@ buffered-forward: gcc | --timeout 20 --driver forward -- buffering {spin_unlock,signal_nobody,failed_trylock,once_again,allocate}
//@   | bug assertion at=BUFFERED
//@ drained: gcc | --driver search -- buffering {lock_and_unlock,read_lock,spin_lock,post} | verified
//@ arm-buffered: arm-gcc | --driver search -- buffering {spin_unlock,lock_and_unlock,read_lock,spin_lock,post,failed_trylock,once_again} | bug assertion at=BUFFERED
//@ arm-overtaken: arm-gcc | --driver search -- passing {spin_unlock,signal_nobody,failed_trylock,once_again,allocate,lock_and_unlock,read_lock,post}
//@   | bug assertion at=OVERTAKEN
//@ c11-overtaken: gcc-tsan | --driver search -- passing {spin_unlock,signal_nobody,failed_trywait,destroy_mutex,lock_and_unlock,spin_lock,post}
//@   | bug assertion at=OVERTAKEN
#include "../fixture.h"
#include <semaphore.h>

// Main holds these throughout.
static pthread_mutex_t busy = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_rwlock_t written = PTHREAD_RWLOCK_INITIALIZER;
static pthread_t main_thread;
static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t key;

static _Thread_local pthread_mutex_t idle = PTHREAD_MUTEX_INITIALIZER,
                                     recursive = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
static _Thread_local pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static _Thread_local pthread_spinlock_t taken, free_spinlock;
static _Thread_local void *volatile block;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t empty, posted;

static void nothing(void) {}

static void prepare(void) {
    pthread_spin_init(&taken, 0);
    pthread_spin_init(&free_spinlock, 0);
    pthread_spin_lock(&taken);
    pthread_mutex_lock(&recursive);
}

#define CALLS(X)                                                                                   \
    X(spin_unlock, pthread_spin_unlock(&taken))                                                    \
    X(signal_nobody, pthread_cond_signal(&condition))                                              \
    X(broadcast_nobody, pthread_cond_broadcast(&condition))                                        \
    X(failed_trylock, pthread_mutex_trylock(&busy))                                                \
    X(failed_tryrdlock, pthread_rwlock_tryrdlock(&written))                                        \
    X(failed_trywrlock, pthread_rwlock_trywrlock(&written))                                        \
    X(failed_trywait, sem_trywait(&empty))                                                         \
    X(failed_tryjoin, pthread_tryjoin_np(main_thread, NULL))                                       \
    X(once_again, pthread_once(&once, nothing))                                                    \
    X(lock_again, pthread_mutex_lock(&recursive), pthread_mutex_unlock(&recursive))                \
    X(refused_unlock, pthread_mutex_unlock(&busy))                                                 \
    X(destroy_mutex, pthread_mutex_destroy(&idle))                                                 \
    X(allocate, block = malloc(8), free(block))                                                    \
    X(read_key, block = pthread_getspecific(key))                                                  \
    X(yield, sched_yield())                                                                        \
    X(semaphore_value, sem_getvalue(&empty, &(int){0}))                                            \
    X(test_cancel, pthread_testcancel())                                                           \
    X(read_clock, milliseconds_on(CLOCK_MONOTONIC))                                                \
    X(lock_and_unlock, pthread_mutex_lock(&idle), pthread_mutex_unlock(&idle))                     \
    X(read_lock, pthread_rwlock_rdlock(&rwlock))                                                   \
    X(spin_lock, pthread_spin_lock(&free_spinlock))                                                \
    X(post, sem_post(&posted))

#define DEFINE(name, ...)                                                                          \
    static void name(void) { __VA_ARGS__; }
CALLS(DEFINE)

static task call;
static atomic_int x, y;
static int saw[2];

static void buffer(atomic_int *own, atomic_int *other) {
    prepare();
    store(*own, 1, relaxed);
    call();
    saw[own == &y] = load(*other, relaxed);
}
static void buffer_x(void) { buffer(&x, &y); }
static void buffer_y(void) { buffer(&y, &x); }

static void buffering(void) {
    concurrently(buffer_x, buffer_y);
    assert(saw[0] || saw[1]); // BUFFERED
}

static void send(void) {
    prepare();
    store(x, 1, relaxed);
    call();
    store(y, 1, relaxed);
}
static void receive(void) {
    assert(!load(y, acquire) || load(x, relaxed)); // OVERTAKEN
}
static void passing(void) { concurrently(send, receive); }

int main(int argc, char **argv) {
#define CHOOSE(name, ...) call = strcmp(argv[2], #name) ? call : name;
    CALLS(CHOOSE)
    main_thread = pthread_self();
    pthread_mutex_lock(&busy);
    pthread_rwlock_wrlock(&written);
    pthread_once(&once, nothing);
    pthread_key_create(&key, NULL);
    sem_init(&empty, 0, 0);
    sem_init(&posted, 0, 0);
    PICK(buffering);
    PICK(passing);
    return 2;
}
