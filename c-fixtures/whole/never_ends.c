// A race counts from the moment that it happens, though the program never ends or meets a limit.
//
//@ race: gcc | {,--sample=100,--max-events=2000,--driver=forward} | bug data-race at=TRADE
//@ race-arm: arm-gcc | | bug data-race at=TRADE
//@ one-lock: gcc -DONE_LOCK | --driver forward --max-events 300000 | incomplete says=--max-events
#include "../fixture.h"

pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
long stock;

static void trade(int side) {
#ifdef ONE_LOCK
    side = 0;
#endif
    for (;;) {
        pthread_mutex_lock(&locks[side]);
        stock += side ? -1 : 1; // TRADE
        pthread_mutex_unlock(&locks[side]);
    }
}

static void buy(void) { trade(0); }
static void sell(void) { trade(1); }

int main(void) { concurrently(buy, sell); }
