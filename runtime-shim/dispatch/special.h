/* What each instruction set's directory in this layer provides. */
#pragma once

#include "base/runtime.h"

bool isa_own_syscall(uint64_t number, const uint64_t *arguments);
void isa_access(const Site *site);
void isa_special(const Site *site);
