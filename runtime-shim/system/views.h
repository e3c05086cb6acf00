/* Which parts of a file may be reached through a shared mapping that has gone. Callers hold its lock. */
#pragma once

#include "base/runtime.h"

void doubt_views(uint64_t address, uint64_t size);
void trust_views(uint64_t address, uint64_t size);
/* Exempts one range, and no other, for the file's own reads and writes. Returns `address`. */
uint64_t bypass_views(uint64_t address, uint64_t size);
