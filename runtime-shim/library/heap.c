/* malloc and its kin. A block's size is in the word before it. A small block starts out soiled, as it
 * may with glibc. A search hands no address out twice, unless the settings ask for that (reuse.c). */
#include "heap.h"

#include <sys/mman.h>

#include "hooks.h"
#include "sharing.h"

#define HEADER 16
#define MAGIC 0x6d6f63
#define MAGIC_BITS 24
#define HEAP_STEP (1ull << 19)
#define SOILED_SIZE (1ull << 31)
#define HEAP_SIZE (THREAD_STRIDE - THREAD_HEAP_START - SOILED_SIZE)
/* glibc maps larger blocks afresh. */
#define MOST_SOILED (128 << 10)
#define SOIL 0xa5
#define SOIL_STEP 1024
/* Freed before the snapshot, so much is given back to the kernel instead of being marked. */
#define LARGE (4 * BIG_PAGE)
#define MOST_KEPT 20000

/* Start-up does not run again, so its calls keep enough state to show where they came from. */
struct kept_call {
	uint64_t block, size;
	bool frees;
	Machine machine;
	uint8_t stack[KEPT_STACK];
	struct kept_call *earlier;
};
static struct kept_call *kept_calls;
static uint64_t kept_count, heap_in_use, startup_used[ARENAS];

void set_errno(int error)
{
	put(call_guest(settings->imports[IMPORT_ERRNO], 0, 0, 0), 4, error);
}

static uint64_t base_of(uint32_t thread, enum arena arena)
{
	return region_of(thread) + THREAD_HEAP_START + (arena == ARENA_SOILED ? HEAP_SIZE : 0);
}

static uint64_t take_from_arena(enum arena arena, uint64_t size, uint64_t alignment, uint64_t header)
{
	uint64_t base = base_of(self->id, arena), *mapped = &self->heap_mapped[arena];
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
		startup_used[arena] = end;
	return base + start;
}

uint64_t take_memory(uint64_t size, uint64_t alignment, uint64_t header)
{
	return take_from_arena(ARENA_ZEROED, size, alignment, header);
}

bool is_heap(uint64_t address)
{
	return address - THREADS_BASE < MOST_THREADS * THREAD_STRIDE && address % THREAD_STRIDE >= THREAD_HEAP_START;
}

bool is_startup_heap(uint64_t address)
{
	return address - base_of(0, ARENA_ZEROED) < startup_used[ARENA_ZEROED] ||
	       address - base_of(0, ARENA_SOILED) < startup_used[ARENA_SOILED];
}

static void note_call(uint64_t block, uint64_t size, bool frees)
{
	if (control->watch - block < MAX(size, 1) && !starting_up) {
		report_registers();
		control->words[2] = self->id << 1 | frees;
		control->words[3] = 0;
		ask(REPLY_WATCHED, block, size);
	}
	if (!starting_up || kept_count++ >= MOST_KEPT)
		return;
	report_registers();
	struct kept_call *call = allocate(sizeof *call);
	*call = (struct kept_call){block, size, frees, control->registers, {0}, kept_calls};
	uint64_t stack = call->machine.general[STACK_POINTER];
	if (isa_can_read(stack + KEPT_STACK))
		memcpy(call->stack, (void *)stack, KEPT_STACK);
	kept_calls = call;
}

void report_startup_block(uint64_t address)
{
	for (const struct kept_call *call = kept_calls; call; call = call->earlier) {
		if (address - call->block >= MAX(call->size, 1))
			continue;
		control->registers = call->machine;
		control->words[2] = call->frees;
		control->words[3] = (uint64_t)call->stack;
		ask(REPLY_WATCHED, call->block, call->size);
		if (!call->frees)
			return;
	}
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

static uint64_t extent_of(uint64_t size)
{
	return ROUND_UP(MAX(size, 1), 16);
}

static uint64_t take_block(uint64_t extent, uint64_t alignment, bool is_zeroed)
{
	uint64_t room = runs_forward ? class_of(extent) : extent;
	uint64_t block = alignment == HEADER ? take_reusable(extent) : 0;
	if (!block && runs_forward)
		block = take_recycled(room, alignment);
	if (!block) {
		bool is_soiled = !is_zeroed && room + alignment < MOST_SOILED &&
				 self->local.heap_used[ARENA_SOILED] < SOILED_SIZE - 2 * MOST_SOILED;
		return take_from_arena(is_soiled ? ARENA_SOILED : ARENA_ZEROED, room, alignment, HEADER);
	}
	revive_range(block - 8, extent + 8);
	if (is_zeroed)
		fill_bytes(block, 0, extent, PLAINLY);
	return block;
}

static uint64_t allocate_block(uint64_t size, uint64_t alignment, bool is_zeroed)
{
	uint64_t block = size < 1ull << 40 ? take_block(extent_of(size), MAX(alignment, HEADER), is_zeroed) : 0;
	if (!block) {
		set_errno(ENOMEM);
		return 0;
	}
	put(block - 8, 8, size << MAGIC_BITS | MAGIC);
	note_call(block, size, false);
	return block;
}

uint64_t heap_allocate(uint64_t size, uint64_t alignment)
{
	return allocate_block(size, alignment, false);
}

static uint64_t size_of(uint64_t block)
{
	bool has_header = is_heap(block - HEADER) && block % HEADER == 0 && isa_can_read(block - 8);
	struct how how = {.order = ORDER_RELAXED, .label = LABEL_HEADER};
	uint64_t header = has_header ? load(block - 8, 8, how, NULL) : 0;
	if (header % BIT(MAGIC_BITS) != MAGIC)
		fail(CAUSE_INVALID_FREE, block);
	return header >> MAGIC_BITS;
}

void heap_free(uint64_t block)
{
	if (!block)
		return;
	uint64_t size = size_of(block), extent = extent_of(size);
	check_none_held(block, extent);
	note_call(block, size, true);
	release_range(block - 8, extent + 8);
	if (!offer_for_reuse(block, extent) && runs_forward)
		recycle(block, is_startup_heap(block) ? extent : class_of(extent));
}

static uint64_t reallocate(uint64_t old, uint64_t size)
{
	if (old && !size) {
		heap_free(old);
		return 0;
	}
	uint64_t kept = old ? MIN(size_of(old), size) : 0, block = heap_allocate(size, 0);
	if (block) {
		move_bytes(block, old, kept, PLAINLY, PLAINLY);
		heap_free(old);
	}
	return block;
}

static uint64_t allocate_zeroed(uint64_t count, uint64_t each)
{
	uint64_t size;
	return allocate_block(__builtin_mul_overflow(count, each, &size) ? UINT64_MAX : size, 0, true);
}

static uint64_t power_of_two_from(uint64_t least)
{
	return least <= 1 || least >> 63 ? least : BIT(64 - __builtin_clzll(least - 1));
}

uint64_t heap_hook(const Site *site)
{
	uint64_t first = argument(0), second = argument(1), block;
	switch (site->code) {
	case HOOK_MALLOC:
		return heap_allocate(first, 0);
	case HOOK_CALLOC:
		return allocate_zeroed(first, second);
	case HOOK_REALLOC:
		return reallocate(first, second);
	case HOOK_ALIGNED_ALLOC:
		return heap_allocate(second, power_of_two_from(first));
	case HOOK_PAGE_ALLOC:
		return heap_allocate(first >> 40 ? first : ROUND_UP(first, 4096), BIG_PAGE);
	case HOOK_POSIX_MEMALIGN:
		if (second < 8 || (second & (second - 1)))
			return EINVAL;
		if (!(block = heap_allocate(argument(2), second)))
			return ENOMEM;
		store(first, 8, block, PLAINLY, (struct taint){0});
		return 0;
	case HOOK_USABLE_SIZE:
		return first ? size_of(first) : 0;
	default:
		heap_free(first);
		return 0;
	}
}
