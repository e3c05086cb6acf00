/* Runs translated code. */
#pragma once

#include "base/runtime.h"

NORETURN void run_guest_from(uint64_t pc);
NORETURN void run_guest_at_site(void);
uint64_t call_guest(uint64_t function, uint64_t first, uint64_t second, uint64_t third);
NORETURN void call_guest_in_place(uint64_t function, uint64_t first, uint64_t second);
