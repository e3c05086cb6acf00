// Two threads write to one unnamed file through its stream, so each guesses at what the other has done to it.
//
//@ shared: gcc | | verified
#include "../fixture.h"

static FILE *file;

static void append(void) { fputs("ab", file); }

int main(void) {
    file = tmpfile();
    pthread_t thread = spawn(append);
    append();
    pthread_join(thread, NULL);
    assert(ftell(file) == 4);
}
