/* Words that belong to an address, but are not in the program's memory. */
#pragma once

#include "base/runtime.h"

enum side { SIDE_FUTEX, SIDE_CONDITION, SIDE_OBJECT, SIDE_WRITERS, SIDE_SHARED_FUTEX, SIDE_WEAK_SWAP, SIDE_MAPPED_FILE };

/* It outlives a free of the address. */
uint64_t side_word(uint64_t address, enum side side);
void take_lock(uint64_t word);
