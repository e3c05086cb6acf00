// Locks, barriers and semaphores that are used before they are initialised, initialised while in use,
// or freed while held.
//
//@ misuse: gcc | --driver search --races off -- {zero_barrier,living_barrier,held_mutex,anothers_mutex,freed_mutex,freed_rwlock,freed_spinlock,raw_mutex,raw_condition,raw_semaphore,late_semaphore,read_lock,awaited_condition,awaited_semaphore,destroyed_semaphore,moved_mutex,destroyed_spinlock,anothers_read_lock}
//@   | bug misuse
//@ misuse-forward: gcc | --timeout 20 --driver forward --races off -- {zero_barrier,living_barrier,held_mutex,freed_mutex,freed_rwlock,freed_spinlock,raw_mutex,raw_condition,raw_semaphore,late_semaphore,read_lock,awaited_condition,awaited_semaphore,destroyed_semaphore,moved_mutex,destroyed_spinlock,anothers_read_lock}
//@   | bug misuse
//@ sound: {gcc,arm-gcc} | --driver search -- {second_life,same_frame,unlock_and_free} | verified
//@ sound-forward: gcc | --driver forward --sample 20 -- {second_life,same_frame,unlock_and_free} | incomplete
#include "../fixture.h"
#include <semaphore.h>

static struct objects {
    pthread_mutex_t mutex;
    pthread_rwlock_t rwlock;
    pthread_spinlock_t spinlock;
    pthread_cond_t condition;
    pthread_barrier_t barrier;
    sem_t semaphore;
    int users;
} zeros, *it = &zeros;

static void initialise(void) {
    pthread_mutex_init(&it->mutex, NULL);
    pthread_rwlock_init(&it->rwlock, NULL);
    pthread_spin_init(&it->spinlock, 0);
    pthread_cond_init(&it->condition, NULL);
    pthread_barrier_init(&it->barrier, NULL, 2);
    sem_init(&it->semaphore, 0, 0);
}

static void destroy(void) {
    pthread_mutex_destroy(&it->mutex);
    pthread_rwlock_destroy(&it->rwlock);
    pthread_spin_destroy(&it->spinlock);
    pthread_cond_destroy(&it->condition);
    pthread_barrier_destroy(&it->barrier);
    sem_destroy(&it->semaphore);
}

static void allocate(void) { it = malloc(sizeof *it); }
static void make(void) { allocate(), initialise(); }
static void lock(void) { pthread_mutex_lock(&it->mutex); }
static void unlock(void) { pthread_mutex_unlock(&it->mutex); }
static void lock_briefly(void) { lock(), unlock(); }
static void initialise_mutex(void) { pthread_mutex_init(&it->mutex, NULL); }
static void post(void) { sem_post(&it->semaphore); }
static void await_post(void) { sem_wait(&it->semaphore); }
static void meet(void) { pthread_barrier_wait(&it->barrier); }

static void zero_barrier(void) { meet(); }
static void living_barrier(void) { initialise(), pthread_barrier_init(&it->barrier, NULL, 3); }
static void held_mutex(void) { make(), lock(), initialise_mutex(); }
static void anothers_mutex(void) { concurrently(lock_briefly, initialise_mutex); }
static void freed_mutex(void) { make(), lock(), free(it); }
static void moved_mutex(void) { make(), lock(), it = realloc(it, 1 << 20); }
static void freed_rwlock(void) { make(), pthread_rwlock_rdlock(&it->rwlock), free(it); }
static void freed_spinlock(void) { make(), pthread_spin_lock(&it->spinlock), free(it); }
static void destroyed_spinlock(void) {
    make();
    pthread_spin_lock(&it->spinlock);
    pthread_spin_destroy(&it->spinlock);
}
static void raw_mutex(void) { allocate(), concurrently(lock_briefly); }
static void raw_condition(void) { allocate(), pthread_cond_signal(&it->condition); }
static void raw_semaphore(void) { allocate(), concurrently(post); }
static void destroyed_semaphore(void) { make(), destroy(), post(); }

static void initialise_semaphore(void) { sem_init(&it->semaphore, 0, 0); }
static void late_semaphore(void) { concurrently(post, initialise_semaphore); }
static void renew_and_post(void) { initialise_semaphore(), post(); }
static void awaited_semaphore(void) { make(), concurrently(await_post, renew_and_post); }

static void initialise_rwlock(void) { pthread_rwlock_init(&it->rwlock, NULL); }
static void read_lock(void) { pthread_rwlock_rdlock(&it->rwlock), initialise_rwlock(); }
static void read_briefly(void) {
    pthread_rwlock_rdlock(&it->rwlock);
    pthread_rwlock_unlock(&it->rwlock);
}
static void anothers_read_lock(void) { concurrently(read_briefly, initialise_rwlock); }

static void await_user(void) {
    for (lock(); !it->users;)
        pthread_cond_wait(&it->condition, &it->mutex);
    unlock();
}
static void renew_and_signal(void) {
    lock();
    pthread_cond_init(&it->condition, NULL);
    it->users = 1;
    pthread_cond_signal(&it->condition);
    unlock();
}
static void awaited_condition(void) { concurrently(await_user, renew_and_signal); }

static void use_all(void) { post(), meet(), lock_briefly(); }
static void second_life(void) {
    for (int i = 0; i < 2; i++)
        initialise(), concurrently(use_all, meet), destroy();
}

// Objects that merely go out of scope leave their bytes to the next ones.
__attribute__((noinline)) static void use_locals(void) {
    struct objects locals;
    it = &locals;
    initialise();
    concurrently(use_all, meet);
}
static void same_frame(void) { use_locals(), use_locals(); }

static void leave(void) {
    lock();
    bool is_last = --it->users == 0;
    unlock();
    if (is_last)
        destroy(), free(it);
}
static void unlock_and_free(void) { make(), it->users = 2, concurrently(leave, leave); }

int main(int argc, char **argv) {
    PICK(zero_barrier);
    PICK(living_barrier);
    PICK(held_mutex);
    PICK(anothers_mutex);
    PICK(freed_mutex);
    PICK(moved_mutex);
    PICK(freed_rwlock);
    PICK(freed_spinlock);
    PICK(destroyed_spinlock);
    PICK(raw_mutex);
    PICK(raw_condition);
    PICK(raw_semaphore);
    PICK(destroyed_semaphore);
    PICK(late_semaphore);
    PICK(awaited_semaphore);
    PICK(read_lock);
    PICK(anothers_read_lock);
    PICK(awaited_condition);
    PICK(second_life);
    PICK(same_frame);
    PICK(unlock_and_free);
    return 2;
}
