/* Turns the processor's faults into findings. */
#pragma once

#include "base/runtime.h"

void catch_faults(void);
NORETURN void handle_fault(void);
NORETURN void crash(uint64_t signal, uint64_t address);
