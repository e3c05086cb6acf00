// A try or timed form fails exactly when another thread can be holding the object.
//
//@ contended: gcc | --max-stall inf -- {trylock,timedlock,clocklock,tryrdlock,trywrlock,
//@   timedrdlock,timedwrlock,spin-trylock,sem-trywait,sem-timedwait} holder | verified outcomes=busy,got
//@ alone: gcc | -- {trylock,timedlock,trywrlock,sem-timedwait} | verified outcomes=got
//@ in-time: gcc | -- {timedlock,timedwrlock,sem-timedwait} holder | verified outcomes=got
//@ arm: arm-gcc | --max-stall inf -- {trylock,timedlock} holder | verified outcomes=busy,got
#include "../fixture.h"
#include <semaphore.h>

pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
pthread_spinlock_t spinlock;
sem_t semaphore;
const char *form;

static void holder(void) {
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
    pthread_rwlock_wrlock(&rwlock);
    pthread_rwlock_unlock(&rwlock);
    pthread_spin_lock(&spinlock);
    pthread_spin_unlock(&spinlock);
    sem_wait(&semaphore);
    sem_post(&semaphore);
}

#define FORM(name, take, failure, give_back)                                                       \
    if (!strcmp(form, name)) {                                                                     \
        int error = take;                                                                          \
        assert(error ? error == failure : give_back == 0);                                         \
        puts(error ? "busy" : "got");                                                              \
    }
#define MUTEX(name, take, failure) FORM(name, take, failure, pthread_mutex_unlock(&mutex))
#define RWLOCK(name, take, failure) FORM(name, take, failure, pthread_rwlock_unlock(&rwlock))
#define SEMAPHORE(name, take, failure) FORM(name, take ? errno : 0, failure, sem_post(&semaphore))

static void contender(void) {
    struct timespec limit = in_an_hour(CLOCK_REALTIME);
    MUTEX("trylock", pthread_mutex_trylock(&mutex), EBUSY)
    MUTEX("timedlock", pthread_mutex_timedlock(&mutex, &limit), ETIMEDOUT)
    MUTEX("clocklock", pthread_mutex_clocklock(&mutex, CLOCK_REALTIME, &limit), ETIMEDOUT)
    RWLOCK("tryrdlock", pthread_rwlock_tryrdlock(&rwlock), EBUSY)
    RWLOCK("trywrlock", pthread_rwlock_trywrlock(&rwlock), EBUSY)
    RWLOCK("timedrdlock", pthread_rwlock_timedrdlock(&rwlock, &limit), ETIMEDOUT)
    RWLOCK("timedwrlock", pthread_rwlock_timedwrlock(&rwlock, &limit), ETIMEDOUT)
    FORM("spin-trylock", pthread_spin_trylock(&spinlock), EBUSY, pthread_spin_unlock(&spinlock))
    SEMAPHORE("sem-trywait", sem_trywait(&semaphore), EAGAIN)
    SEMAPHORE("sem-timedwait", sem_timedwait(&semaphore, &limit), ETIMEDOUT)
}

int main(int argc, char **argv) {
    form = argv[1];
    pthread_spin_init(&spinlock, PTHREAD_PROCESS_PRIVATE);
    sem_init(&semaphore, 0, 1);
    concurrently(contender, argc > 2 ? holder : NULL);
}
