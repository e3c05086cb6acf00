/* malloc and its kin. */
#pragma once

#include "base/runtime.h"

uint64_t heap_allocate(uint64_t size, uint64_t alignment);
void heap_free(uint64_t block);
void report_startup_block(uint64_t address);
void set_errno(int error);

/* reuse.c. The first says whether it has kept the block. The last is for a thread that ends. */
bool offer_for_reuse(uint64_t block, uint64_t extent);
uint64_t take_reusable(uint64_t extent);
void give_back_blocks(void);

/* recycling.c. A class is an extent, rounded up so that few different ones are in use. */
uint64_t class_of(uint64_t extent);
void recycle(uint64_t block, uint64_t extent);
uint64_t take_recycled(uint64_t class, uint64_t alignment);
