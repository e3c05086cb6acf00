/* How a thread ends, fails or halts, and the check that an address is mapped. */
#pragma once

#include "base/runtime.h"

NORETURN void finish(uint8_t op, value_t value, uint64_t address);
NORETURN void fail(uint32_t cause, uint64_t address);
NORETURN void halt(uint32_t cause, uint64_t detail);
void check_mapped(uint64_t address, bool writes);
NORETURN void fault_at(uint64_t address);
