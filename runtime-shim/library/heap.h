/* Each thread allocates from an arena of its own, so that no address depends on the schedule. */
#pragma once

#include "runtime.h"

/* Fresh zeroed memory, or 0 if the request is beyond all reason. */
uint64_t take_memory(uint64_t size, uint64_t alignment, uint64_t header);
uint64_t heap_allocate(uint64_t size, uint64_t alignment);
void heap_free(uint64_t block);
void release_range(uint64_t address, uint64_t size);
void revive_range(uint64_t address, uint64_t size);
/* Either, in a search, for a range that is vast or read-only. */
void set_life_of_used_lines(uint64_t address, uint64_t size, bool alive, uint32_t except_of);
bool is_heap(uint64_t address);
void report_startup_block(uint64_t address);
bool is_startup_heap(uint64_t address);
void set_errno(int error);

/* reuse.c. The first says whether it has kept the block. The last is for a thread that ends. */
bool offer_for_reuse(uint64_t block, uint64_t extent);
uint64_t take_reusable(uint64_t extent);
void give_back_blocks(void);

/* recycling.c. A class is an extent, rounded up so that few different ones are in use. */
uint64_t class_of(uint64_t extent);
void recycle(uint64_t block, uint64_t extent);
uint64_t take_recycled(uint64_t class, uint64_t alignment);
