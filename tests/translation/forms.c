// Runs each instruction form from one known state, on private and then on shared memory, and prints
// the state that it leaves. Built without PIE, it prints the same wherever it runs.
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

enum { ARENA = 256 };

// The assembly of each instruction set knows this layout.
struct state {
    uint64_t general[32];
    uint64_t flags, stack_change;
    uint64_t vectors[16];
} before, after;

struct form {
    void (*code)(void);
    const char *text;
};
extern const struct form __start_forms[], __stop_forms[];

// Loads `before`, runs the form, and saves `after`.
void run_form(void (*code)(void));

#define FORM(text)                                                                                 \
    __asm__(".pushsection forms, \"aw\"; .balign 8; .quad 98f, 99f; .popsection\n"                 \
            ".pushsection .rodata; 99: .asciz " #text "; .popsection\n"                            \
            ".pushsection .text; 98: " text "\n" JUMP " end_form; .popsection");

// What the forms name by its address. Another thread has written it, so it is always shared.
_Alignas(64) uint64_t named[4];

#ifdef __x86_64__
#include "x86_64.h"
#else
#include "aarch64.h"
#endif

static _Alignas(64) uint64_t private[ARENA / 8], shared[ARENA / 8];

// No two bytes of an arena are equal, and about half have their sign bit set.
static void fill(volatile uint64_t *words, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint64_t word = 0;
        for (size_t byte = 0; byte < 8; byte++)
            word |= (((8 * i + byte) * 73 + 41) & 255) << 8 * byte;
        words[i] = word;
    }
}

static void print(const char *name, const volatile uint64_t *now, const uint64_t *was, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint64_t value = now[i];
        if (value != was[i])
            printf(" %s[%zu]=%lx", name, i, value);
    }
}

static void run_all(const char *name, volatile uint64_t *arena) {
    uint64_t filled[ARENA / 8];
    fill(filled, ARENA / 8);
    for (size_t i = 0; i < 32; i++)
        before.general[i] = 0x9e3779b97f4a7c15 * (i + 1);
    for (size_t i = 0; i < 16; i++)
        before.vectors[i] = 0xc2b2ae3d27d4eb4f * (i + 1);
    set_operands((uint64_t)arena + ARENA / 2, filled + ARENA / 16);
    for (const struct form *form = __start_forms; form < __stop_forms; form++) {
        after = before;
        run_form(form->code);
        printf("%s `%s`:", name, form->text);
        print("general", after.general, before.general, 32);
        print("vectors", after.vectors, before.vectors, 16);
        print("arena", arena, filled, ARENA / 8);
        print("named", named, filled, 4);
        printf(" flags=%lx stack=%lx\n", after.flags, after.stack_change);
        for (size_t i = 0; i < ARENA / 8; i++)
            if (arena[i] != filled[i])
                arena[i] = filled[i];
        fill(named, 4);
    }
}

static void *share(void *unused) {
    fill(shared, ARENA / 8);
    fill(named, 4);
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, share, NULL);
    pthread_join(thread, NULL);
    fill(private, ARENA / 8);
    run_all("private", private);
    run_all("shared", shared);
}
