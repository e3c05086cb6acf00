// Which x86-64 instructions drain the store buffer, and which stores keep no order.
//
//@ drains: gcc | --races off -- buffering {cpuid,mfence,locked_stack,exchange_stack,failed_swap} | verified
//@ drains-forward: gcc | --driver forward --sample 100 --races off -- buffering {cpuid,mfence,locked_stack,exchange_stack,failed_swap} | incomplete
//@ buffers: gcc | --timeout 20 --driver {search,forward} --races off -- buffering {lfence,sfence,rdtscp,spin_hint,flush,unlocked_swap,string} | bug assertion at=BUFFERED
//@ unordered: gcc | --driver search --races off -- {fill,copy,library_fill,library_copy,streamed} | bug assertion
//@ unordered-forward: gcc | --timeout 20 --driver forward --races off -- {fill,copy} | bug assertion
//@ ordered: gcc | --races off -- {flag_after_fill,streamed_and_fenced} | verified
#include "../fixture.h"

#define INSTRUCTIONS(X)                                                                            \
    X(cpuid, "xor %%eax, %%eax; cpuid")                                                            \
    X(mfence, "mfence")                                                                            \
    X(locked_stack, "lock orq $0, (%%rsp)")                                                        \
    X(exchange_stack, "xchg %%rax, -8(%%rsp)")                                                     \
    X(failed_swap, "xor %%eax, %%eax; lock cmpxchg %%rcx, (%%rsp)")                                \
    X(lfence, "lfence")                                                                            \
    X(sfence, "sfence")                                                                            \
    X(rdtscp, "rdtscp")                                                                            \
    X(spin_hint, "pause")                                                                          \
    X(flush, "clflush (%%rsp)")                                                                    \
    X(unlocked_swap, "cmpxchg %%rcx, -8(%%rsp)")                                                   \
    X(string, "lea -64(%%rsp), %%rdi; mov $32, %%ecx; rep stosb")

#define DEFINE(name, text)                                                                         \
    static void name(void) { __asm__ volatile(text ::: "rax", "rbx", "rcx", "rdx", "rdi", "memory"); }
INSTRUCTIONS(DEFINE)

static task between;
static volatile int flags[2], saw[2];

static void first(void) { flags[0] = 1, between(), saw[0] = flags[1]; }
static void second(void) { flags[1] = 1, between(), saw[1] = flags[0]; }
static void buffering(void) {
    concurrently(first, second);
    assert(saw[0] || saw[1]); // BUFFERED
}

static _Alignas(64) volatile char bytes[256];
static char ones[256] = {[0 ... 255] = 1};
static volatile size_t size = sizeof bytes;

static void store_string(void) {
    volatile char *to = bytes;
    __asm__ volatile("rep stosb" : "+D"(to), "+c"((size_t){size}) : "a"(1) : "memory");
}
static void move_string(void) {
    volatile char *to = bytes, *from = ones;
    __asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"((size_t){size})::"memory");
}
static void call_memset(void) { memset((char *)bytes, 1, size); }
static void call_memcpy(void) { memcpy((char *)bytes, ones, size); }
static void read_backwards(void) {
    assert(!bytes[255] || bytes[0]); // UNORDERED
}
static void fill(void) { concurrently(store_string, read_backwards); }
static void copy(void) { concurrently(move_string, read_backwards); }
static void library_fill(void) { concurrently(call_memset, read_backwards); }
static void library_copy(void) { concurrently(call_memcpy, read_backwards); }

static void read_after_flag(void) { assert(!flags[0] || bytes[0]); }
static void fill_and_flag(void) { store_string(), flags[0] = 1; }
static void flag_after_fill(void) { concurrently(fill_and_flag, read_after_flag); }

static void stream(void) { __asm__ volatile("movnti %1, %0" : "=m"(*(int *)bytes) : "r"(1) : "memory"); }
static void stream_and_flag(void) { stream(), flags[0] = 1; }
static void stream_fence_and_flag(void) { stream(), sfence(), flags[0] = 1; }
static void streamed(void) { concurrently(stream_and_flag, read_after_flag); }
static void streamed_and_fenced(void) { concurrently(stream_fence_and_flag, read_after_flag); }

int main(int argc, char **argv) {
#define CHOOSE(name, text) between = strcmp(argv[argc - 1], #name) ? between : name;
    INSTRUCTIONS(CHOOSE)
    PICK(buffering);
    PICK(fill);
    PICK(copy);
    PICK(library_fill);
    PICK(library_copy);
    PICK(flag_after_fill);
    PICK(streamed);
    PICK(streamed_and_fenced);
    return 2;
}
