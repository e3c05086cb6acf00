// A weak compare-and-swap may fail without cause. That matters unless it is simply tried again.
// Only gcc's ThreadSanitizer calls say that one is weak; in other binaries it cannot fail.
//
//@ shows: gcc-tsan {,-O0} | --timeout 20 --driver {search,forward} -- {once,counted,few_tries} | bug assertion
//@ retried: {gcc-tsan,gcc-tsan -O0,gcc-calls} | --driver search -- {retried,strong,lock} | verified
//@ retried-forward: gcc-tsan | --driver forward --sample 30 -- {retried,strong,lock} | incomplete
#include "../fixture.h"

static atomic_int word, winners;
static int guarded;

static void claim_weakly(void) { winners += atomic_compare_exchange_weak(&word, &(int){0}, 1); }
static void claim_strongly(void) { winners += atomic_compare_exchange_strong(&word, &(int){0}, 1); }

static void one_wins(task claim) {
    concurrently(claim, claim);
    assert(winners == 1); // WINNER
}
static void once(void) { one_wins(claim_weakly); }
static void strong(void) { one_wins(claim_strongly); }

static void claim_or_give_up(void) {
    for (int i = 0; i < 3; i++)
        if (atomic_compare_exchange_weak(&word, &(int){0}, 1))
            return;
    assert(!"gave up");
}
static void few_tries(void) { concurrently(claim_or_give_up); }

static void add_without_rivals(void) {
    int old = 0, tries = 1;
    while (!atomic_compare_exchange_weak(&word, &old, old + 1))
        tries++;
    assert(tries == 1); // TRIES
}
static void counted(void) { concurrently(add_without_rivals); }

static void add(void) {
    int old = load(word, relaxed);
    while (!atomic_compare_exchange_weak(&word, &old, old + 1)) {}
}
static void retried(void) {
    concurrently(add, add);
    assert(word == 2);
}

static void add_under_lock(void) {
    while (!atomic_compare_exchange_weak(&word, &(int){0}, 1)) {}
    guarded++;
    word = 0;
}
static void lock(void) {
    concurrently(add_under_lock, add_under_lock);
    assert(guarded == 2);
}

int main(int argc, char **argv) {
    PICK(once);
    PICK(strong);
    PICK(few_tries);
    PICK(counted);
    PICK(retried);
    PICK(lock);
    return 2;
}
