// A weak compare-and-swap may fail without cause. That matters unless it is simply tried again.
// Only gcc's ThreadSanitizer calls say that one is weak; in other binaries it cannot fail.
//
//@ shows: gcc-tsan {,-O0} | --timeout 20 --driver {search,forward} -- {once,counted,few_tries} | bug assertion
//@ shows-later: gcc-tsan | --driver search -- {twice,in_ninth_state,third_failure,before_threads} | bug assertion
//@ retried: {gcc-tsan,gcc-tsan -O0,gcc-calls} | --driver search -- {retried,strong,lock} | verified
//@ retried-more: gcc-tsan | --driver search -- {retried_before_threads,backs_off,falls_back,many_states} | verified
//@ pauses: gcc-tsan | --driver search -- {pauses_often,yields_often} | verified
//@ detour-shows: gcc-tsan | --driver search -- changes_step | bug assertion
//@ endless: gcc-tsan | --driver search -- keeps_count | incomplete says='fails without cause more than'
//@ retried-forward: gcc-tsan | --driver forward --sample 30 -- {retried,strong,lock} | incomplete
#include "../fixture.h"
#include <sched.h>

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

static bool claims(atomic_int *it) { return atomic_compare_exchange_weak(it, &(int){0}, 1); }

static void claim_two(void) {
    bool has_first = claims(&word), has_second = claims(&winners);
    assert(has_first || has_second);
}
static void twice(void) { concurrently(claim_two); }

static void count_up(int times, int trusting) {
    for (int i = 0; i < times; i++) {
        int old = i;
        while (!atomic_compare_exchange_weak(&word, &old, i + 1) && old != trusting) {}
    }
    assert(word == times);
}
static void trust_the_ninth(void) { count_up(9, 8); }
static void in_ninth_state(void) { concurrently(trust_the_ninth); }
static void count_far(void) { count_up(20, -1); }
static void many_states(void) { concurrently(count_far); }

static void note_third_failure(void) {
    for (int failures = 0; !claims(&word);)
        if (++failures == 3)
            guarded = 1;
    assert(!guarded);
}
static void third_failure(void) { concurrently(note_third_failure); }

static void before_threads(void) { assert(claims(&word)); }
static void retried_before_threads(void) {
    add();
    concurrently(add);
    assert(word == 2);
}

static void add_with_backoff(void) {
    int old = load(word, relaxed);
    for (int spins = 0; !atomic_compare_exchange_weak(&word, &old, old + 1);)
        for (int i = spins < 8 ? ++spins : 8; i > 0; i--)
            __builtin_ia32_pause();
}
static void backs_off(void) { concurrently(add_with_backoff, add_with_backoff), assert(word == 2); }

#define ADD_WITH_DETOUR(detour)                                                       \
    int old = load(word, relaxed), step = 1;                                          \
    for (unsigned long tries = 0; !atomic_compare_exchange_weak(&word, &old, old + step);) \
        if (++tries % 4 == 0)                                                         \
    detour
static void add_and_pause(void) { ADD_WITH_DETOUR(__builtin_ia32_pause()); }
static void add_and_yield(void) { ADD_WITH_DETOUR(sched_yield()); }
static void add_and_change_step(void) { ADD_WITH_DETOUR((__builtin_ia32_pause(), step = 2)); }
static void pauses_often(void) { concurrently(add_and_pause, add_and_pause), assert(word == 2); }
static void yields_often(void) { concurrently(add_and_yield, add_and_yield), assert(word == 2); }
static void changes_step(void) { concurrently(add_and_change_step), assert(word == 1); }

static void add_or_fall_back(void) {
    int old = load(word, relaxed);
    for (int i = 0; i < 3; i++)
        if (atomic_compare_exchange_weak(&word, &old, old + 1))
            return;
    word++;
}
static void falls_back(void) { concurrently(add_or_fall_back, add_or_fall_back), assert(word == 2); }

static void count_failures(void) {
    while (!claims(&word))
        winners++;
}
static void keeps_count(void) { concurrently(count_failures); }

int main(int argc, char **argv) {
    PICK(once);
    PICK(strong);
    PICK(few_tries);
    PICK(counted);
    PICK(retried);
    PICK(lock);
    PICK(twice);
    PICK(in_ninth_state);
    PICK(many_states);
    PICK(third_failure);
    PICK(before_threads);
    PICK(retried_before_threads);
    PICK(backs_off);
    PICK(falls_back);
    PICK(pauses_often);
    PICK(yields_often);
    PICK(changes_step);
    PICK(keeps_count);
    return 2;
}
