// There is one time for all threads, which each clock shows in its own way.
//
//@ searched: gcc | -- {passes_for_all,never_goes_back,adds_up,long_wait} | verified
//@ forward: gcc | --driver forward --sample 20 -- {passes_for_all,never_goes_back,adds_up,long_wait}
//@   | incomplete
//@ searched-2: gcc | -- {late_post,polled,own_clock,processor_time} | verified
//@ forward-2: gcc | --driver forward --sample 20 -- {late_post,polled,own_clock,processor_time}
//@   | incomplete
//@ searched-3: gcc | -- {watchdog,prompt_poller,made_late} | verified
//@ forward-3: gcc | --driver forward --sample 20 -- {watchdog,prompt_poller,made_late}
//@   | incomplete
//@ arm: arm-gcc | -- {passes_for_all,long_wait,late_post,polled} | verified
//@ expires: gcc | --driver {search,forward} -- expires | bug use-after-free
//@ wrong-clock: gcc | --driver {search,forward} -- wrong_clock | bug assertion at=EARLY
//@ polled-late: gcc | --driver {search,forward} -- polled_late | bug assertion at=POLLED
#include "../fixture.h"
#include <semaphore.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static sem_t posted;
static atomic_bool flag;
static long last, *entry;

static long now(void) { return milliseconds_on(CLOCK_MONOTONIC); }
static void post(void) { sem_post(&posted); }
static void post_soon(void) { usleep(100000), post(); }
static void post_in_two_hours(void) { sleep(7200), post(); }
static void relay(void) { sem_wait(&posted), usleep(100000), flag = true; }

static void passes_for_all(void) {
    long start = now();
    pthread_t poster = spawn(post_soon);
    sem_wait(&posted);
    assert(now() - start >= 100);
    pthread_join(poster, NULL);
}

static void stamp(void) {
    struct timespec time;
    usleep(1000);
    pthread_mutex_lock(&mutex);
    clock_gettime(CLOCK_MONOTONIC, &time);
    assert(time.tv_sec * 1000000000 + time.tv_nsec > last);
    last = time.tv_sec * 1000000000 + time.tv_nsec;
    pthread_mutex_unlock(&mutex);
}

static void never_goes_back(void) { concurrently(stamp, stamp); }

static void adds_up(void) {
    long start = now();
    concurrently(post_soon, relay);
    assert(now() - start >= 200);
}

static int wait_an_hour(task poster) {
    struct timespec limit = in_an_hour(CLOCK_REALTIME);
    pthread_t thread = spawn(poster);
    int result = sem_timedwait(&posted, &limit);
    pthread_join(thread, NULL);
    return result;
}

static void long_wait(void) { assert(wait_an_hour(post_soon) == 0); }
static void late_post(void) { assert(wait_an_hour(post_in_two_hours) == -1); }

static void set_after_a_minute(void) {
    sleep(60);
    pthread_mutex_lock(&mutex);
    flag = true;
    pthread_mutex_unlock(&mutex);
}

static void poll_flag(void) {
    for (bool is_set = false; !is_set; sleep(1)) {
        pthread_mutex_lock(&mutex);
        is_set = flag;
        pthread_mutex_unlock(&mutex);
    }
}

static void polled(void) { concurrently(set_after_a_minute, poll_flag); }

static void polled_late(void) {
    polled();
    assert(!flag); // POLLED
}

static void announce_then_wait(void) {
    struct timespec limit = in_an_hour(CLOCK_REALTIME);
    pthread_mutex_lock(&mutex);
    flag = true;
    assert(pthread_cond_timedwait(&changed, &mutex, &limit) == 0);
    pthread_mutex_unlock(&mutex);
}

static void poll_then_signal(void) { poll_flag(), pthread_cond_signal(&changed); }
static void made_late(void) { concurrently(post), sleep(60), concurrently(stamp); }
static void prompt_poller(void) { concurrently(announce_then_wait, poll_then_signal); }

static void wait_out_a_monotonic_deadline(void) {
    struct timespec limit = in_an_hour(CLOCK_MONOTONIC);
    pthread_mutex_lock(&mutex);
    assert(pthread_cond_timedwait(&changed, &mutex, &limit) == ETIMEDOUT);
    pthread_mutex_unlock(&mutex);
    assert(now() / 1000 >= limit.tv_sec); // EARLY
}

static void wrong_clock(void) { concurrently(wait_out_a_monotonic_deadline); }

static void own_clock(void) {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&changed, &attributes);
    wrong_clock();
    assert(clock_gettime(99, &(struct timespec){0}) == -1 && errno == EINVAL);
}

static void burn(void) {
    while (milliseconds_on(CLOCK_THREAD_CPUTIME_ID) < 2) {}
}

static void processor_time(void) {
    concurrently(burn, post_in_two_hours);
    assert(clock() >= 2000 && clock() < CLOCKS_PER_SEC);
}

static void abort_in_an_hour(void) { sleep(3600), abort(); }

static void watchdog(void) {
    alarm(60);
    spawn(abort_in_an_hour);
    long_wait();
}

static void drop_if_stale(void) {
    sem_wait(&posted);
    if (now() > *entry)
        free(entry);
}

static void expires(void) {
    *(entry = malloc(sizeof *entry)) = now() + 50;
    concurrently(post_soon, drop_if_stale);
    assert(*(volatile long *)entry);
}

int main(int argc, char **argv) {
    PICK(passes_for_all);
    PICK(never_goes_back);
    PICK(adds_up);
    PICK(long_wait);
    PICK(late_post);
    PICK(polled);
    PICK(own_clock);
    PICK(processor_time);
    PICK(watchdog);
    PICK(made_late);
    PICK(prompt_poller);
    PICK(expires);
    PICK(wrong_clock);
    PICK(polled_late);
    return 2;
}
