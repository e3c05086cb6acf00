/* Which part of the address space holds what: the stacks, each thread's own words and its heap. */
#include "regions.h"

#include <sys/resource.h>

static uint64_t main_stack;
static struct rlimit stack_limit;
static uint64_t startup_used[ARENAS];

void find_main_stack(void)
{
	main_stack = guest->general[STACK_POINTER];
	kernel(SYS_prlimit64, 0, RLIMIT_STACK, NULL, &stack_limit);
}

uint64_t main_stack_start(void)
{
	return main_stack;
}

uint64_t main_stack_limit(void)
{
	return main_stack + BIG_PAGE - MAX(stack_limit.rlim_cur, MAIN_STACK);
}

bool is_main_stack(uint64_t address)
{
	return main_stack_limit() < address && address <= main_stack + BIG_PAGE;
}

uint64_t arena_base(uint32_t thread, enum arena arena)
{
	return region_of(thread) + THREAD_HEAP_START + (arena == ARENA_SOILED ? HEAP_SIZE : 0);
}

bool is_heap(uint64_t address)
{
	return address - THREADS_BASE < MOST_THREADS * THREAD_STRIDE && address % THREAD_STRIDE >= THREAD_HEAP_START;
}

void note_startup_heap(enum arena arena, uint64_t used)
{
	startup_used[arena] = used;
}

bool is_startup_heap(uint64_t address)
{
	return address - arena_base(0, ARENA_ZEROED) < startup_used[ARENA_ZEROED] ||
	       address - arena_base(0, ARENA_SOILED) < startup_used[ARENA_SOILED];
}
