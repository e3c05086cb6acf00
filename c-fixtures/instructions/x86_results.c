// Unusual x86-64 instructions give the processor's results, on shared memory too. The vector ones are
// left out on a processor that lacks them.
//
//@ searched: gcc -mno-red-zone | --driver search -- {narrow_writes,no_access,strings,stack_forms,bits,system_call,saved_state,masked,masked_wide} | verified
//@ forward: gcc -mno-red-zone | --driver forward --sample 2 -- {narrow_writes,no_access,strings,stack_forms,bits,system_call,saved_state,masked,masked_wide} | incomplete
//@ faults: gcc -mno-red-zone | --timeout 20 --driver {search,forward} -- {unaligned_swap,flush_null,unmasked_lane} | bug crash
#include "../fixture.h"
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#define RUN(text, ...) __asm__ volatile(text : __VA_ARGS__ : "cc", "memory")

static _Alignas(64) unsigned long words[128];
static unsigned char *const bytes = (unsigned char *)words;
// The last four bytes before a page that is not mapped.
static int *edge;

static void narrow_writes(void) {
    unsigned long value = -1, *from = words;
    RUN("rdrand %w0", "+r"(value) :);
    assert(value >> 16 == -1ul >> 16);
    RUN("rdrand %k0", "+r"(value) :);
    assert(value >> 32 == 0);
    value = -1;
    RUN("lodsw; movb (%1), %%ah", "+a"(value), "+S"(from) :);
    assert(value == 0xffffffffffff0200);
    // One that fails writes `eax`, and one that succeeds does not.
    value = 0xff00000003020100;
    RUN("lock cmpxchgl %k0, (%1)", "+a"(value) : "r"(words));
    assert(value >> 56 == 0xff);
    value++;
    RUN("lock cmpxchgl %k0, (%1)", "+a"(value) : "r"(words));
    assert(value == 0x03020100);
}

static void no_access(void) {
    unsigned long null = 0, count = 0;
    RUN("prefetcht0 (%0); prefetchw (%0); nopl (%0); lea 8(%0), %%rsi; rep movsb; repe cmpsb",
        "+D"(null), "+c"(count), "=S"((long){0}) :);
    assert(null == 0);
}

static void strings(void) {
    unsigned char *to = bytes + 1, *from = bytes;
    unsigned long count = 9;
    RUN("rep movsb", "+D"(to), "+S"(from), "+c"(count) :);
    assert(bytes[9] == 0 && bytes[10] == 10);
    to = bytes + 30, from = bytes + 20, count = 3;
    RUN("std; rep movsw; cld", "+D"(to), "+S"(from), "+c"(count) :);
    assert(bytes[31] == 21 && bytes[26] == 16 && bytes[25] == 25 && to == bytes + 24);
    to = bytes + 32, count = 50;
    RUN("repne scasb", "+D"(to), "+c"(count) : "a"(40));
    assert(count == 41);
    to = bytes + 64, count = 3;
    RUN("rep stosl", "+D"(to), "+c"(count) : "a"(-1ul << 8));
    assert(words[8] == 0xffffff00ffffff00 && bytes[76] == 76);
}

static void stack_forms(void) {
    unsigned long value;
    RUN("pushq 8(%1); popq (%1); pushw $5; pushw $6; pushw $7; pushw $8; pop %0", "=&r"(value) : "r"(words));
    assert(words[0] == words[1] && value == 0x0005000600070008);
    // The address of `pop` is worked out after the stack pointer has moved.
    RUN("push $1; push $2; popq (%%rsp); pop %0", "=r"(value) :);
    assert(value == 2);
    RUN("stc; pushfq; mov (%1), %0; clc; popfq; mov (%1), %0; sbb %0, %0", "=&r"(value) : "r"(words));
    assert(value == -1ul);
}

static void bits(void) {
    bool was_set;
    RUN("lock btsq %2, 64(%1)", "=@ccc"(was_set) : "r"(words), "r"(-505L));
    assert(!was_set && bytes[0] == 0x80);
    RUN("btrl %k2, (%1)", "=@ccc"(was_set) : "r"(words), "r"(800));
    assert(!was_set && bytes[100] == 100);
    RUN("btw $24, (%1)", "=@ccc"(was_set) : "r"(words));
    assert(was_set);
}

static void system_call(void) {
    unsigned long number = SYS_getpid, next, label;
    __asm__ volatile("lea 1f(%%rip), %2; syscall; 1:" : "+a"(number), "=c"(next), "=&d"(label)::"r11");
    assert(next == label);
}

static void saved_state(void) {
    double value = 1.5;
    RUN("fxsave (%1); xorps %0, %0; fxrstor (%1)", "+x"(value) : "r"(words));
    assert(value == 1.5 && bytes[600] == 600 % 256);
    memset(words, 0, 576);
    RUN("xsave (%1); xorps %0, %0; xrstor (%1)", "+x"(value) : "r"(words), "a"(3), "d"(0));
    assert(value == 1.5 && bytes[600] == 600 % 256);
}

typedef int four __attribute__((vector_size(16)));

static void load_and_store_lanes(four mask) {
    four value = {9, 9, 9, 9};
    RUN("vpmaskmovd %0, %1, (%2); vpmaskmovd (%2), %1, %0", "+x"(value) : "x"(mask), "r"(edge));
    assert(value[0] == 9 && value[1] == 0);
}

static void masked(void) {
    if (!__builtin_cpu_supports("avx2"))
        return;
    four mask = {-1}, value = {0};
    load_and_store_lanes(mask);
    RUN("vpgatherdd %1, (%2,%3,4), %0", "+&x"(value), "+&x"(mask) : "r"(edge), "x"((four){0, 1, 2, 3}));
    assert(value[0] == 9 && !mask[0]);
}
static void unmasked_lane(void) { load_and_store_lanes((four){-1, -1}); }

// The program is told of no AVX-512, but the kernel's view of the registers shows it.
static bool has_wide_vectors(void) {
    unsigned enabled;
    __asm__("xgetbv" : "=a"(enabled) : "c"(0) : "edx");
    return enabled & 0x80;
}

static void masked_wide(void) {
    if (has_wide_vectors())
        __asm__ volatile("kxorw %%k1, %%k1, %%k1; vpbroadcastd 4(%0), %%zmm0%{%%k1%};"
                         "vpaddd 4(%0)%{1to16%}, %%zmm0, %%zmm0%{%%k1%}; kmovw %1, %%k1;"
                         "vmovdqu32 (%0), %%zmm0%{%%k1%}; vpmovqd %%zmm0, (%0)%{%%k1%};"
                         "vpmovzxdq (%0), %%zmm0%{%%k1%}; vzeroupper" ::"r"(edge), "r"(1)
                         : "xmm0", "memory");
}

static void unaligned_swap(void) {
    RUN("lock cmpxchg16b (%2)", "+a"((long){0}), "+d"((long){0}) : "r"(words + 1));
}
static void flush_null(void) { RUN("clflush (%0)", : "r"(0L)); }

static void fill(void) {
    for (size_t i = 0; i < sizeof words; i++)
        bytes[i] = i;
    *edge = 0;
}

int main(int argc, char **argv) {
    char *pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    mprotect(pages + 4096, 4096, PROT_NONE);
    edge = (int *)(pages + 4096) - 1;
    concurrently(fill);
    PICK(narrow_writes);
    PICK(no_access);
    PICK(strings);
    PICK(stack_forms);
    PICK(bits);
    PICK(system_call);
    PICK(saved_state);
    PICK(masked);
    PICK(unmasked_lane);
    PICK(masked_wide);
    PICK(unaligned_swap);
    PICK(flush_null);
    return 2;
}
