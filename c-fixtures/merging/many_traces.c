// Programs with few states and more traces than any search could count.
//
//@ sound: gcc | --merge-states {auto,first} -- {workers,retries,both_exit} | verified
//@ jobs: gcc | --jobs 2 -- {workers,retries} | verified
//@ by-traces: gcc | --merge-states never --max-executions 3000 -- {workers,retries} | incomplete says=--max-executions
//@ outcomes: gcc | --merge-states {first,never} -- lost_updates | verified outcomes=2,3,4,5,6
//@ rare: gcc | --merge-states first -- least_sum | bug assertion at=LEAST
//@ race: gcc | --merge-states first -- early_release | bug data-race at=COUNT,COUNT
#include "../fixture.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static atomic_int total;
static int served;

static void serve(void) { pthread_mutex_lock(&mutex), served++, pthread_mutex_unlock(&mutex); }
static void workers(void) {
    pthread_t threads[10];
    for (int i = 0; i < 10; i++)
        threads[i] = spawn(serve);
    for (int i = 0; i < 10; i++)
        pthread_join(threads[i], NULL);
    assert(served == 10);
}

static void add_by_swaps(void) {
    for (int i = 0; i < 4; i++)
        for (int old = total; !atomic_compare_exchange_strong(&total, &old, old + 1);) {}
}
static void retries(void) {
    concurrently(add_by_swaps, add_by_swaps, add_by_swaps);
    assert(total == 12);
}

static void leave(void) { exit(0); }
static void both_exit(void) { spawn(leave); }

static void add_in_two_steps(void) {
    for (int i = 0; i < 3; i++)
        total = total + 1;
}
static void lost_updates(void) {
    concurrently(add_in_two_steps, add_in_two_steps);
    printf("%d\n", total);
}
static void least_sum(void) {
    concurrently(add_in_two_steps, add_in_two_steps, add_in_two_steps);
    assert(total > 2); // LEAST
}

static void count_after_release(void) {
    while (atomic_exchange(&total, 1)) {}
    total = 0;
    served++; // COUNT
}
static void early_release(void) { concurrently(count_after_release, count_after_release); }

int main(int argc, char **argv) {
    PICK(workers);
    PICK(retries);
    PICK(both_exit);
    PICK(lost_updates);
    PICK(least_sum);
    PICK(early_release);
    return 2;
}
