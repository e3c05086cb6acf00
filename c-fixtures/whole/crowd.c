// A reader fails only if every one of many writers stops between its two stages.
//
//@ found: gcc | --driver forward --sample 24 --seed {0,1,2} | bug assertion at=STAGES
#include "../fixture.h"

#define WRITERS 40

static pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
static bool stages[2];

static void write_both(void) {
    pthread_mutex_lock(&locks[0]);
    stages[0] = true;
    pthread_mutex_unlock(&locks[0]);
    pthread_mutex_lock(&locks[1]);
    stages[1] = true;
    pthread_mutex_unlock(&locks[1]);
}

static bool has_passed(int stage) {
    pthread_mutex_lock(&locks[stage]);
    bool passed = stages[stage];
    pthread_mutex_unlock(&locks[stage]);
    return passed;
}

static void read_both(void) { assert(!has_passed(0) || has_passed(1)); } // STAGES

int main(void) {
    pthread_t threads[WRITERS + 1];
    for (int i = 0; i <= WRITERS; i++)
        threads[i] = spawn(i < WRITERS ? write_both : read_both);
    for (int i = 0; i <= WRITERS; i++)
        pthread_join(threads[i], NULL);
}
