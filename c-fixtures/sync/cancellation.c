// A thread is cancelled at its next cancellation point, or anywhere if it asks for that, and its
// clean-up handlers run.
//
//@ searched: gcc | -- {in_semaphore,in_condition,in_read,in_poll} | verified
//@ forward: gcc | --driver forward --sample 20 -- {in_semaphore,in_condition,in_read,in_poll}
//@   | incomplete
//@ searched-2: gcc | -- {in_sleep,in_join,in_stdio,at_test} | verified
//@ forward-2: gcc | --driver forward --sample 20 -- {in_sleep,in_join,in_stdio,at_test}
//@   | incomplete
//@ searched-3: gcc | -- {disabled,not_in_raw_call,asynchronous} | verified
//@ forward-3: gcc | --driver forward --sample 20 -- {disabled,not_in_raw_call,asynchronous}
//@   | incomplete
//@ arm: arm-gcc | -- {in_condition,in_read,in_stdio,asynchronous} | verified
//@ holding-a-lock: gcc | --driver {search,forward} -- holding_a_lock | bug deadlock
#include "../fixture.h"
#include <poll.h>
#include <semaphore.h>
#include <sys/syscall.h>

static pthread_mutex_t mutex = PTHREAD_ERRORCHECK_MUTEX_INITIALIZER_NP;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static sem_t never;
static int ends[2], cleanups;
static atomic_bool was_asked;
static FILE *stream;

static void count(void *unused) { cleanups++; }

static void *with_cleanup(void *body) {
    pthread_cleanup_push(count, NULL);
    ((task)body)();
    pthread_cleanup_pop(0);
    return NULL;
}

static bool is_cancelled(task body) {
    pthread_t thread;
    void *result;
    pthread_create(&thread, NULL, with_cleanup, body);
    pthread_cancel(thread);
    was_asked = true;
    pthread_join(thread, &result);
    assert(cleanups == (result == PTHREAD_CANCELED));
    return cleanups;
}

static void wait_in_vain(void) { sem_wait(&never); }
static void in_semaphore(void) { assert(is_cancelled(wait_in_vain)); }

static void unlock(void *unused) { assert(pthread_mutex_unlock(&mutex) == 0); }

static void wait_for_change(void) {
    pthread_mutex_lock(&mutex);
    pthread_cleanup_push(unlock, NULL);
    pthread_cond_wait(&changed, &mutex);
    pthread_cleanup_pop(1);
}

static void in_condition(void) { assert(is_cancelled(wait_for_change) && !pthread_cond_destroy(&changed)); }

static void read_pipe(void) { assert(read(ends[0], &(char){0}, 1) < -1); }
static void in_read(void) { assert(!pipe(ends) && is_cancelled(read_pipe)); }

static void poll_pipe(void) { poll(&(struct pollfd){ends[0], POLLIN}, 1, -1); }
static void in_poll(void) { assert(!pipe(ends) && is_cancelled(poll_pipe)); }

static void sleep_long(void) { sleep(3600); }
static void in_sleep(void) { assert(is_cancelled(sleep_long)); }

static void join_waiter(void) { concurrently(wait_in_vain); }
static void in_join(void) { assert(is_cancelled(join_waiter)); }

static void read_stream(void) { fgetc(stream); }

static void in_stdio(void) {
    assert(!pipe(ends) && (stream = fdopen(ends[0], "r")));
    assert(is_cancelled(read_stream) && !ftrylockfile(stream));
}

static void await_request(void) {
    while (!was_asked) {}
}

static void test(void) { await_request(), pthread_testcancel(); }
static void at_test(void) { assert(is_cancelled(test)); }

static void test_while_disabled(void) { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL), test(); }
static void disabled(void) { assert(!is_cancelled(test_while_disabled)); }

static void call_raw(void) { await_request(), syscall(SYS_close, -1); }
static void not_in_raw_call(void) { assert(!is_cancelled(call_raw)); }

static void loop(void) {
    pthread_setcanceltype(PTHREAD_CANCEL_ASYNCHRONOUS, NULL);
    for (;;) {}
}

static void asynchronous(void) { assert(is_cancelled(loop)); }

static void log_line(void) {
    pthread_mutex_lock(&mutex);
    assert(write(2, "\n", 1) == 1);
    pthread_mutex_unlock(&mutex);
}

static void holding_a_lock(void) { is_cancelled(log_line), log_line(); }

int main(int argc, char **argv) {
    PICK(in_semaphore);
    PICK(in_condition);
    PICK(in_read);
    PICK(in_poll);
    PICK(in_sleep);
    PICK(in_join);
    PICK(in_stdio);
    PICK(at_test);
    PICK(disabled);
    PICK(not_in_raw_call);
    PICK(asynchronous);
    PICK(holding_a_lock);
    return 2;
}
