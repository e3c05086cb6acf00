/* The program's system calls. */
#pragma once

#include "runtime.h"

void prepare_world(void);
/* Comes before the thread can run. */
void note_birth(uint32_t child);
void run_syscall(void);
int64_t emulate_syscall(uint64_t number, const uint64_t *arguments);

/* mappings.c: whether the program may have put code at an address that is in no file. */
bool may_be_generated(uint64_t address);

/* signals.c */
/* While a handler runs: whether an address is outside its own frames. */
bool is_seen_by_handler(uint64_t address);
uint64_t signal_handler(uint64_t signal);
void run_signal_handler(uint64_t handler, uint64_t signal, uint64_t address);
