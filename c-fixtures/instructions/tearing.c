// One thread changes all bits of a value while another reads it. Only some accesses are one piece.
//
//@ torn: gcc | --timeout 20 --driver {search,forward} --races off -- {across_lines,unaligned_vector,long_double,added_across_lines} | bug assertion
//@ whole: gcc | --races off -- {within_line,aligned_vector,locked_across_lines} | verified
//@ arm-torn: arm-gcc | --driver search --races off -- {across_lines,within_line,aligned_vector,lone_exclusive_pair} | bug assertion
//@ arm-whole: arm-gcc | --races off -- confirmed_exclusive_pair | verified
#include "../fixture.h"

typedef long word __attribute__((aligned(1), may_alias));
typedef long vector __attribute__((vector_size(16), aligned(1), may_alias));

static _Alignas(64) char lines[128];
static char *at;

static void check(long low, long high) {
    assert(low == high && (low == 0 || low == -1)); // TORN
}

static void write_word(void) { *(volatile word *)at = -1; }
static void read_word(void) {
    long value = *(volatile word *)at;
    check(value, value);
}
static void across_lines(void) { at = lines + 60, concurrently(write_word, read_word); }
static void within_line(void) { at = lines + 3, concurrently(write_word, read_word); }

static void write_vector(void) { *(volatile vector *)at = (vector){-1, -1}; }
static void read_vector(void) {
    vector value = *(volatile vector *)at;
    check(value[0], value[1]);
}
static void aligned_vector(void) { at = lines, concurrently(write_vector, read_vector); }
static void unaligned_vector(void) { at = lines + 8, concurrently(write_vector, read_vector); }

#ifdef __x86_64__

static void write_long_double(void) { *(volatile long double *)lines = -3; }
static void read_long_double(void) {
    long double value = *(volatile long double *)lines;
    assert(value == 0 || value == -3);
}
static void long_double(void) { concurrently(write_long_double, read_long_double); }

static void subtract(void) { __asm__ volatile("lock decq %0" : "+m"(*(word *)at)); }
static void read_locked(void) {
    long value = 0;
    __asm__ volatile("lock xaddq %1, %0" : "+m"(*(word *)at), "+r"(value));
    check(value, value);
}
static void locked_across_lines(void) { at = lines + 60, concurrently(subtract, read_locked); }
static void added_across_lines(void) { at = lines + 60, concurrently(subtract, read_word); }

#else

static void write_pair(void) {
    __asm__ volatile("1: ldxp x9, x10, [%0]; stxp w9, %1, %1, [%0]; cbnz w9, 1b" ::"r"(lines), "r"(-1L)
                     : "x9", "x10", "memory");
}
static void read_pair(void) {
    long low, high;
    __asm__ volatile("ldxp %0, %1, [%2]; clrex" : "=&r"(low), "=&r"(high) : "r"(lines) : "memory");
    check(low, high);
}
static void read_and_confirm_pair(void) {
    long low, high;
    __asm__ volatile("1: ldxp %0, %1, [%2]; stxp w9, %0, %1, [%2]; cbnz w9, 1b"
                     : "=&r"(low), "=&r"(high)
                     : "r"(lines)
                     : "x9", "memory");
    check(low, high);
}
static void lone_exclusive_pair(void) { concurrently(write_pair, read_pair); }
static void confirmed_exclusive_pair(void) { concurrently(write_pair, read_and_confirm_pair); }

#endif

int main(int argc, char **argv) {
    PICK(across_lines);
    PICK(within_line);
    PICK(aligned_vector);
    PICK(unaligned_vector);
#ifdef __x86_64__
    PICK(long_double);
    PICK(locked_across_lines);
    PICK(added_across_lines);
#else
    PICK(lone_exclusive_pair);
    PICK(confirmed_exclusive_pair);
#endif
    return 2;
}
