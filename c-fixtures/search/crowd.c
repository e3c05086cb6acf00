// Sixty writers fill two cells, each under its own lock. The reader fails only if it comes after one
// writer's first step and before every writer's second.
//
//@ between: gcc | --driver search --sample 40 --seed {0,1,2} | bug assertion at=HALF
#include "../fixture.h"

#define WRITERS 60

static pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
static int cells[2];

static void fill(void) {
    pthread_mutex_lock(&locks[0]), cells[0] = 1, pthread_mutex_unlock(&locks[0]);
    pthread_mutex_lock(&locks[1]), cells[1] = 1, pthread_mutex_unlock(&locks[1]);
}

static void look(void) {
    int seen[2];
    pthread_mutex_lock(&locks[0]), seen[0] = cells[0], pthread_mutex_unlock(&locks[0]);
    pthread_mutex_lock(&locks[1]), seen[1] = cells[1], pthread_mutex_unlock(&locks[1]);
    assert(seen[0] <= seen[1]); // HALF
}

int main(void) {
    pthread_t threads[WRITERS + 1];
    for (int i = 0; i <= WRITERS; i++)
        threads[i] = spawn(i < WRITERS ? fill : look);
    for (int i = 0; i <= WRITERS; i++)
        pthread_join(threads[i], NULL);
}
