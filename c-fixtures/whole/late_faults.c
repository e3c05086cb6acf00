// Each kind of finding, at the end of a long run.
//
//@ race: {gcc,gcc-calls,arm-gcc} | -- race | bug data-race at=BUMP says=counter
//@ under-read-locks: gcc | -- read-locks | bug data-race at=BUMP
//@ suppressed: gcc | file=s:race:counter --suppressions s --sample 20 -- race | incomplete executions=20
//@ races-off: gcc | --races off -- lost-update | bug assertion at=CHECK
//@ copy: gcc -fno-builtin | -- copy | bug data-race at=COPY
//@ stripped: gcc -s | --sample 4 -- flag | incomplete possible-race
//@ atomic-flag: {gcc,gcc -O0,clang-tsan} | --sample 20 -- flag | incomplete executions=20
//@ use-after-free: gcc | -- use-after-free | bug use-after-free at=USE,FREE,ALLOCATE
//@ double-free: gcc | -- double-free | bug double-free at=FREE,ALLOCATE
//@ lock-order: {gcc,gcc -O0} | -- lock-order | bug deadlock at=SECOND says='held by'
//@ misuse: gcc | -- misuse | bug misuse at=UNLOCK
//@ crash: gcc | -- crash | bug crash at=USE
//@ livelock: gcc | -- {spin,sleep,poll} | bug livelock
//@ status: gcc | -- status | bug exit-status
#include "busy.h"

const char *mode;
int counter, *volatile block;
char text[4096], other_text[4096];
atomic_int flag;
pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;

static bool is(const char *name) { return !strcmp(mode, name); }
static void nothing(void) {}

static void bump(void) {
    counter++; // BUMP
}

static void bump_as_reader(void) {
    pthread_rwlock_rdlock(&rwlock);
    bump();
    pthread_rwlock_unlock(&rwlock);
}

static void copy(void) {
    memcpy(text, other_text, sizeof text); // COPY
    compiler_barrier();
}

static void publish(void) {
    counter = 1;
    store(flag, 1, release);
}

static void await_flag(void) {
    while (!load(flag, acquire)) {
        if (is("sleep"))
            usleep(100);
        if (is("poll") && !pthread_mutex_lock(&locks[0]))
            pthread_mutex_unlock(&locks[0]);
    }
    assert(counter);
}

static void use(void) {
    counter = *block; // USE
}

static void release_block(void) {
    free(block); // FREE
    compiler_barrier();
}

static void lock_both(int first) {
    pthread_mutex_lock(&locks[first]);
    pthread_mutex_lock(&locks[!first]); // SECOND
    pthread_mutex_unlock(&locks[!first]);
    pthread_mutex_unlock(&locks[first]);
}

static void lock_forwards(void) { lock_both(0); }
static void lock_backwards(void) { lock_both(1); }

static void unlock_unheld(void) {
    pthread_mutex_unlock(&locks[0]); // UNLOCK
    compiler_barrier();
}

int main(int argc, char **argv) {
    mode = argv[1];
    block = is("crash") ? NULL : calloc(1, sizeof *block); // ALLOCATE
    if (is("race") || is("lost-update"))
        after_long_work(bump, bump);
    if (is("read-locks"))
        after_long_work(bump_as_reader, bump_as_reader);
    if (is("copy"))
        after_long_work(copy, copy);
    if (is("flag"))
        after_long_work(await_flag, publish);
    if (is("use-after-free") || is("crash"))
        after_long_work(is("crash") ? nothing : release_block, use);
    if (is("double-free"))
        after_long_work(release_block, release_block);
    if (is("lock-order"))
        after_long_work(lock_forwards, lock_backwards);
    if (is("misuse"))
        after_long_work(unlock_unheld, nothing);
    if (is("spin") || is("sleep") || is("poll"))
        after_long_work(await_flag, await_flag);
    if (is("status"))
        after_long_work(nothing, nothing);
    assert(!is("lost-update") || counter == 2); // CHECK
    return is("status");
}
