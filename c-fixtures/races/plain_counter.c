// An unguarded increment of a plain int. Source and debug information show that it is not atomic.
// Without them it is at least a possible race, which --races strict fails on.
//
//@ racy: {gcc,clang,arm-gcc} {-O0,-O2} | | bug data-race at=COUNT says=hits
//@ evidence: gcc | | bug data-race says="neither access is atomic: "
//@ off: gcc -O2 | --races off | verified
//@ stripped: gcc -O0 -s | | verified possible-race says="may or may not be atomic"
//@ stripped-strict: gcc -O0 -s | --races strict | bug possible-race
//@ stripped-update: gcc -O2 -s | --races strict | bug data-race
//@ locked: {gcc,gcc -s,arm-gcc} -DFIXED | --races strict | verified executions=2
//@ suppressed: gcc -O2 | --suppressions list
//@   'file=list:# known\nrace:{count_a_hit,hits,plain_*.c}\n'
//@   | verified
//@ other-suppressed: gcc -O2 | --suppressions list 'file=list:race:other\nmutex:count_a_hit\n'
//@   | bug data-race
#include "../fixture.h"

pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
int hits;

static void count_a_hit(void) {
#ifdef FIXED
    pthread_mutex_lock(&mutex);
#endif
    hits++; // COUNT
#ifdef FIXED
    pthread_mutex_unlock(&mutex);
#endif
}

int main(void) { concurrently(count_a_hit, count_a_hit); }
