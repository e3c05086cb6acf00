// A load that takes half of its bytes from the thread's own store depends on that store's operands
// for that half alone. Printed: the flag, then the other half.
//
//@ other-half: arm-gcc | --races off -- wide | verified outcomes=00,01,10,11
//@ own-half-used: arm-gcc | --races off -- dependent | verified outcomes=00,01,11
//@ store-after: arm-gcc | --races off -- store | incomplete says=wider
//@ store-after-locked: arm-gcc | -- locked | verified
#include "../fixture.h"

_Alignas(8) int halves[2];
int flag, saw_flag, saw_half;
const char *variant;
pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static bool is(const char *name) { return !strcmp(variant, name); }

// Stores the flag to the upper half, and loads both.
#define READ(then)                                                                                 \
    __asm__ volatile("ldr %w0, [%2]; str %w0, [%3, #4]; ldr %x1, [%3]; " then                      \
                     : "=&r"(saw_flag), "=&r"(saw_half)                                            \
                     : "r"(&flag), "r"(halves)                                                     \
                     : "x9", "memory")

static void writer(void) {
    if (is("locked"))
        pthread_mutex_lock(&lock);
    __asm__ volatile("str %w0, [%1]; dmb ish; str %w0, [%2]" : : "r"(1), "r"(halves), "r"(&flag) : "memory");
    if (is("locked"))
        pthread_mutex_unlock(&lock);
}

static void reader(void) {
    if (is("wide")) {
        READ("");
    } else if (is("dependent")) {
        READ("eor x9, %x1, %x1; ldr %w1, [%3, x9]");
    } else if (is("store")) {
        READ("str wzr, [%3]");
    } else {
        pthread_mutex_lock(&lock);
        READ("str wzr, [%3]");
        pthread_mutex_unlock(&lock);
    }
}

int main(int argc, char **argv) {
    variant = argv[argc - 1];
    concurrently(writer, reader);
    printf("%d%d", saw_flag, saw_half);
}
