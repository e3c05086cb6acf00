/* What each instruction set's directory provides, beside the constants in its isa.h. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "channel.h"

#pragma GCC visibility push(hidden)

long isa_syscall(long number, long a, long b, long c, long d, long e, long f);
/* Returns the thread pointer. */
uint64_t isa_prepare(void);
void isa_set_thread_pointer(uint64_t pointer);
uint64_t isa_resolve(uint64_t resolver);

void *isa_new_fiber(void *stack, void (*body)(void));
void isa_switch(void **from, void *to);

/* Loads the context's registers and runs `code`. Translated code comes back through the second. */
void isa_enter_guest(uint64_t code);
void isa_leave_guest(void);
void isa_code_added(uint64_t start, uint64_t end);

/* In the form of `Control.vectors`. */
void isa_report_vectors(uint64_t *words);
void isa_save_vectors(void *area);
void isa_load_vectors(const void *area);
/* Loads the state that a new thread has, using the area as scratch. */
void isa_clear_vectors(void *area, uint64_t float_controls);
/* The floating-point environment: rounding, traps and the exceptions so far. */
uint64_t isa_float_controls(void);
uint64_t isa_hash_vectors(const void *area, uint64_t seed);

/* A fault between the two labels goes on at the second, which returns false. */
bool isa_can_read(uint64_t address);
bool isa_can_write(uint64_t address);
extern const char isa_probes[], isa_probe_failed[];
uint64_t *isa_interrupted_pc(void *interrupted);
void isa_divert_to_leave(void *interrupted);
void isa_signal_return(void);

uint64_t isa_return_address(void);
void isa_set_call(uint64_t first, uint64_t second, uint64_t third, uint64_t return_address);
uint64_t isa_syscall_arguments(uint64_t arguments[6]);

/* How many of so many bytes from an address on, at most 16, an ordinary access makes in one piece. */
uint32_t isa_atomic_part(uint64_t address, uint32_t size);
unsigned __int128 isa_expected(const Site *site);
bool isa_condition(uint32_t condition);

/* Addresses that the program jumps to, and that the controller translates as sites. */
extern const char moca_return[], moca_unwind_stop[];

#pragma GCC visibility pop
