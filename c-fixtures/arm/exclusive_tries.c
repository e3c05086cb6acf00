// A store-exclusive may fail without cause, which shows if its loop keeps anything from lap to lap.
//
//@ shows: arm-gcc | --driver search -- {in_register,in_vector,on_stack,out_of_line} | bug assertion at=CHECK
//@ plain: arm-gcc | --driver search -- plain | verified executions=1
#include "../fixture.h"

static long word, tries;

#define LOOP(before, within, after)                                                               \
    long count = 0, slot = 0;                                                                     \
    __asm__ volatile(before "; 1: ldxr x9, [%1]; " within "; stxr w10, x9, [%1]; cbnz w10, 1b; " after \
                     : "+&r"(count)                                                               \
                     : "r"(&word), "r"(&slot)                                                     \
                     : "x9", "x10", "v0", "v1", "cc", "memory");                                  \
    tries = count

static void count_in_register(void) { LOOP("", "add %0, %0, 1", ""); }
static void count_in_vector(void) { LOOP("movi d0, 0; mov x9, 1; fmov d1, x9", "add d0, d0, d1", "fmov %0, d0"); }
static void count_on_stack(void) { LOOP("", "ldr %0, [%2]; add %0, %0, 1; str %0, [%2]", ""); }
static void count_out_of_line(void) { LOOP("", "cbz x9, 3f; 2:", "b 4f; 3: add %0, %0, 1; b 2b; 4:"); }
static void count_nothing(void) { LOOP("", "mov %0, 1; add x9, x9, %0", ""); }

static void expect_one_try(task loop) {
    concurrently(loop);
    assert(tries == 1); // CHECK
}
static void in_register(void) { expect_one_try(count_in_register); }
static void in_vector(void) { expect_one_try(count_in_vector); }
static void on_stack(void) { expect_one_try(count_on_stack); }
static void out_of_line(void) { expect_one_try(count_out_of_line); }
static void plain(void) { expect_one_try(count_nothing); }

int main(int argc, char **argv) {
    PICK(in_register);
    PICK(in_vector);
    PICK(on_stack);
    PICK(out_of_line);
    PICK(plain);
    return 2;
}
