/* malloc and its kin. A block's size is in the word before it. A small block starts out soiled, as it
 * may with glibc. A search hands no address out twice, unless the settings ask for that (reuse.c). */
#include "heap.h"

#include <sys/mman.h>

#include "access/access.h"
#include "heap/arenas.h"
#include "hooks.h"
#include "thread/descriptions.h"
#include "thread/endings.h"
#include "thread/upcalls.h"
#include "waiting/held_locks.h"

#define HEADER 16
#define MAGIC 0x6d6f63
#define MAGIC_BITS 24
/* glibc maps larger blocks afresh. */
#define MOST_SOILED (128 << 10)
#define MOST_KEPT 20000

/* Start-up does not run again, so its calls keep enough state to show where they came from. */
struct kept_call {
	uint64_t block, size;
	bool frees;
	RegisterFile registers;
	uint8_t stack[KEPT_STACK];
	struct kept_call *earlier;
};
static struct kept_call *kept_calls;
static uint64_t kept_count;

void set_errno(int error)
{
	put(upcalls.call(settings->imports[IMPORT_ERRNO], 0, 0, 0), 4, error);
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
	uint64_t stack = call->registers.general[STACK_POINTER];
	if (isa_can_read(stack + KEPT_STACK))
		memcpy(call->stack, (void *)stack, KEPT_STACK);
	kept_calls = call;
}

void report_startup_block(uint64_t address)
{
	for (const struct kept_call *call = kept_calls; call; call = call->earlier) {
		if (address - call->block >= MAX(call->size, 1))
			continue;
		control->registers = call->registers;
		control->words[2] = call->frees;
		control->words[3] = (uint64_t)call->stack;
		ask(REPLY_WATCHED, call->block, call->size);
		if (!call->frees)
			return;
	}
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
	case HOOK_SIZE_ALIGNED_ALLOC:
		return heap_allocate(first, power_of_two_from(second));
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
