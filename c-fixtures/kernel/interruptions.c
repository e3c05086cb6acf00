// A handler runs wherever its thread is, and ends the waits that Linux ends.
//
//@ searched: gcc | -- {in_semaphore,restarted,in_sleep,in_futex} | verified
//@ forward: gcc | --driver forward --sample 20 -- {in_semaphore,restarted,in_sleep,in_futex}
//@   | incomplete
//@ searched-2: gcc | -- {in_join,in_mutex,in_condition,in_spin} | verified
//@ forward-2: gcc | --driver forward --sample 20 -- {in_join,in_mutex,in_condition,in_spin}
//@   | incomplete
//@ searched-3: gcc | -- {alarm_in_wait,alarm_in_spin,alarm_in_join,alarm_alone} | verified
//@ forward-3: gcc | --driver forward --sample 20 -- {alarm_in_wait,alarm_in_spin,alarm_in_join,alarm_alone}
//@   | incomplete
//@ arm: arm-gcc | -- {in_semaphore,in_mutex,in_spin,alarm_in_wait} | verified
//@ between-stores: gcc | --driver {search,forward} -- between_stores | bug assertion at=TORN
//@ before-pause: gcc | --driver {search,forward} -- before_pause | bug deadlock
//@ never-posted: gcc | --driver {search,forward} -- never_posted | bug deadlock says=sem_wait
#include "kernel.h"
#include <linux/futex.h>
#include <semaphore.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static sem_t rung, never;
static volatile sig_atomic_t handled;
static volatile int first, second;
static bool is_done;

static void ring(int signal) {
    assert(first == second); // TORN
    handled = 1;
    sem_post(&rung);
}

static void handle(int signal, int flags) {
    sigaction(signal, &(struct sigaction){.sa_handler = ring, .sa_flags = flags}, NULL);
}

static void await_ring(void) {
    while (sem_wait(&rung)) {}
}

static pthread_t signalled(task body, int flags, int delay) {
    handle(SIGUSR1, flags);
    pthread_t thread = spawn(body);
    sleep(delay);
    pthread_kill(thread, SIGUSR1);
    return thread;
}

static void interrupt(task body) { pthread_join(signalled(body, 0, 60), NULL); }

static void wait_in_vain(void) { fails(sem_wait(&never), EINTR); }
static void in_semaphore(void) { interrupt(wait_in_vain); }

static void wait_once(void) { assert(sem_wait(&rung) == 0); }
static void restarted(void) { pthread_join(signalled(wait_once, SA_RESTART, 0), NULL); }

static void sleep_long(void) { assert(sleep(3600) > 0 && handled); }
static void in_sleep(void) { interrupt(sleep_long); }

static void wait_on_futex(void) { fails(syscall(SYS_futex, &(int){0}, FUTEX_WAIT, 0, NULL), EINTR); }
static void in_futex(void) { interrupt(wait_on_futex); }

static void join_listener(void) { concurrently(await_ring); }
static void in_join(void) { interrupt(join_listener); }

static void lock(void) {
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
}

static void in_mutex(void) {
    pthread_mutex_lock(&mutex);
    pthread_t thread = signalled(lock, 0, 0);
    await_ring();
    pthread_mutex_unlock(&mutex);
    pthread_join(thread, NULL);
}

static void wait_until_done(void) {
    pthread_mutex_lock(&mutex);
    while (!is_done)
        pthread_cond_wait(&changed, &mutex);
    pthread_mutex_unlock(&mutex);
}

static void in_condition(void) {
    pthread_t thread = signalled(wait_until_done, 0, 0);
    await_ring();
    pthread_mutex_lock(&mutex);
    is_done = true;
    pthread_cond_signal(&changed);
    pthread_mutex_unlock(&mutex);
    pthread_join(thread, NULL);
}

static void spin(void) {
    while (!handled) {}
}

static void in_spin(void) { pthread_join(signalled(spin, 0, 0), NULL); }

static void set_alarm(void) { handle(SIGALRM, 0), ualarm(10000, 0); }
static void alarm_alone(void) { set_alarm(), await_ring(), handled = 0, set_alarm(), spin(); }
static void alarm_in_wait(void) { concurrently(lock), set_alarm(), await_ring(); }
static void alarm_in_spin(void) { concurrently(lock), set_alarm(), spin(); }
static void ring_and_listen(void) { set_alarm(), await_ring(); }
static void alarm_in_join(void) { concurrently(ring_and_listen); }

static void store_both(void) {
    first = 1;
    sched_yield();
    second = 1;
}

static void between_stores(void) { pthread_join(signalled(store_both, 0, 0), NULL); }

static void test_then_pause(void) {
    if (!handled)
        pause();
}

static void before_pause(void) { pthread_join(signalled(test_then_pause, 0, 0), NULL); }

static void wait_for_ever(void) { sem_wait(&never); }
static void never_posted(void) { pthread_join(signalled(wait_for_ever, SA_RESTART, 0), NULL); }

int main(int argc, char **argv) {
    PICK(in_semaphore);
    PICK(restarted);
    PICK(in_sleep);
    PICK(in_futex);
    PICK(in_join);
    PICK(in_mutex);
    PICK(in_condition);
    PICK(in_spin);
    PICK(alarm_in_wait);
    PICK(alarm_in_spin);
    PICK(alarm_in_join);
    PICK(alarm_alone);
    PICK(between_stores);
    PICK(before_pause);
    PICK(never_posted);
    return 2;
}
