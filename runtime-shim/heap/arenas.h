/* Each thread allocates from arenas of its own, so that no address depends on the schedule. */
#pragma once

#include "thread/regions.h"

uint64_t take_from_arena(enum arena arena, uint64_t size, uint64_t alignment, uint64_t header);
/* Fresh zeroed memory, or 0 if the request is beyond all reason. */
uint64_t take_memory(uint64_t size, uint64_t alignment, uint64_t header);
void revive_range(uint64_t address, uint64_t size);
void release_range(uint64_t address, uint64_t size);
/* Either, in a search, for a range that is vast or read-only. */
void set_life_of_used_lines(uint64_t address, uint64_t size, bool alive, uint32_t except_of);
