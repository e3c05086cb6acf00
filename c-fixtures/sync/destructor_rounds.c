// A destructor that sets its key again is called four times. Its rounds are no endless loop.
//
//@ rounds: gcc | --driver search --merge-states {auto,first} | verified
#include "../fixture.h"

static pthread_key_t key;
static atomic_int flag;

static void set_again(void *value) {
    if (load(flag, relaxed) < 2)
        pthread_setspecific(key, value);
}

static void set_key(void) { pthread_setspecific(key, &key); }
static void set_flag(void) { store(flag, 1, relaxed); }

int main(void) {
    pthread_key_create(&key, set_again);
    concurrently(set_key, set_flag);
}
