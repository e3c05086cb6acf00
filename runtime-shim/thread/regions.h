/* Which part of the address space holds what: the stacks, each thread's own words and its heap. */
#pragma once

#include "base/runtime.h"

/* Words in a thread's own part of the program's memory, reached through access.h. */
enum {
	WORD_WAKE = 0,
	WORD_JOINED = 8,
	WORD_CHILDREN = 16,
	WORD_FINISHED = THREAD_FINISHED,
	WORD_ALERTS = 32,
	WORD_CPU_TIME = 40,
	WORD_RESULT = 48,
	WORD_REQUEUED = 56,
	/* The end and the size of a stack that is not the default one. */
	WORD_STACK = 64,
	/* A lock, and the list of its blocks that other threads have given back. */
	WORD_RETURNED = 80,
	/* It says yes by being shared. */
	WORD_HOSTS_FIBERS = 96,
	TABLE_DESTRUCTORS = 1 << 12,
	TABLE_VECTOR = 1 << 16,
	TABLE_KEYS = 1 << 20,
	TABLE_HELD = 1 << 21,
	TABLE_REUSABLE = 1 << 22,
	TABLE_UNPRINTED = 1 << 23,
	TABLES_END = 1 << 24,
};

/* The values of WORD_JOINED. */
enum { IS_JOINABLE, IS_JOINED, IS_DETACHED };

static inline uint64_t region_of(uint32_t thread)
{
	return THREADS_BASE + (uint64_t)thread * THREAD_STRIDE;
}

static inline uint64_t word_of(uint32_t thread, uint64_t offset)
{
	return region_of(thread) + THREAD_STACK_END + offset;
}

/* A thread takes zeroed memory from one, and small blocks for `malloc` from the other. */
enum arena { ARENA_ZEROED, ARENA_SOILED, ARENAS };
#define SOILED_SIZE (1ull << 31)
#define HEAP_SIZE (THREAD_STRIDE - THREAD_HEAP_START - SOILED_SIZE)

#define WORLD_CPU_TIME (WORLD_BASE + 64)
#define WORLD_CLOCK (WORLD_BASE + 128)
#define WORLD_SIDE_WORDS (WORLD_BASE + 0x10000)
#define SIDE_WORDS (1ull << 20)
/* system/kernel.h lays out what follows. */
#define WORLD_KERNEL (WORLD_SIDE_WORDS + SIDE_WORDS * 8)

/* A byte for each page of the address space. */
#define WORLD_PROTECTIONS (WORLD_BASE + (1ull << 40))

void find_main_stack(void);
uint64_t main_stack_start(void);
uint64_t main_stack_limit(void);
bool is_main_stack(uint64_t address);
uint64_t arena_base(uint32_t thread, enum arena arena);
bool is_heap(uint64_t address);
void note_startup_heap(enum arena arena, uint64_t used);
bool is_startup_heap(uint64_t address);
