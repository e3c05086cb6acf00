/* Each thread allocates from arenas of its own, so that no address depends on the schedule. */
#include "arenas.h"

#include <sys/mman.h>

#include "events/events.h"
#include "events/touches.h"
#include "search/sharing.h"
#include "thread/endings.h"

#define HEAP_STEP (1ull << 19)
#define SOIL 0xa5
#define SOIL_STEP 1024
/* Freed before the snapshot, so much is given back to the kernel instead of being marked. */
#define LARGE (4 * BIG_PAGE)

static uint64_t heap_in_use;

uint64_t take_from_arena(enum arena arena, uint64_t size, uint64_t alignment, uint64_t header)
{
	uint64_t base = arena_base(self->id, arena), *mapped = &self->heap_mapped[arena];
	if (size >= 1ull << 40 || alignment >= 1ull << 32)
		return 0;
	uint64_t start = ROUND_UP(self->local.heap_used[arena] + header, alignment), end = start + size;
	if (end > *mapped) {
		uint64_t more = ROUND_UP(end - *mapped, HEAP_STEP);
		/* Whole programs ask for far more than they touch, and the controller watches that. */
		bool fits = end <= HEAP_SIZE && (runs_forward || heap_in_use + more + allocated_bytes <= settings->memory_limit);
		if (!fits || !map_fixed(base + *mapped, more))
			halt(CAUSE_MEMORY, 0);
		*mapped += more;
		heap_in_use += more;
	}
	for (; arena == ARENA_SOILED && self->soiled < end; self->soiled += SOIL_STEP)
		memset((void *)(base + self->soiled), SOIL, SOIL_STEP);
	self->local.heap_used[arena] = end;
	if (starting_up)
		note_startup_heap(arena, end);
	return base + start;
}

uint64_t take_memory(uint64_t size, uint64_t alignment, uint64_t header)
{
	return take_from_arena(ARENA_ZEROED, size, alignment, header);
}

static void set_life(uint64_t address, uint64_t size, bool alive)
{
	for (uint64_t step; size; address += step, size -= step) {
		step = MIN(size, 1u << 30);
		if (set_freed(address, step, !alive))
			emit(&(struct event){.op = OP_FREE, .address = address, .size = step, .value = alive});
	}
}

void set_life_of_used_lines(uint64_t address, uint64_t size, bool alive, uint32_t except_of)
{
	bool is_shared = set_used_lines_freed(address, size, !alive, except_of);
	for (uint64_t step; is_shared && size; address += step, size -= step) {
		step = MIN(size, 1u << 30);
		emit(&(struct event){.op = OP_FREE, .address = address, .size = step, .value = alive});
	}
}

void revive_range(uint64_t address, uint64_t size)
{
	set_life(address, size, true);
}

void release_range(uint64_t address, uint64_t size)
{
	uint64_t first = ROUND_UP(address, BIG_PAGE), last = (address + size) & -BIG_PAGE;
	if (!starting_up || size < LARGE) {
		set_life(address, size, false);
		return;
	}
	kernel(SYS_mmap, first, last - first, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1);
	heap_in_use -= last - first;
	revoke_permits(&self->permits);
	set_life(address, first - address, false);
	set_life(last, address + size - last, false);
}
