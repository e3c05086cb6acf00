/* malloc and its kin. A block's size is in the word before it; a search does not reuse freed
 * addresses, unless the settings ask that a thread reuse those that it freed itself. */
#include "heap.h"

#include <sys/mman.h>

#include "hooks.h"
#include "sharing.h"

#define HEADER 16
#define MAGIC 0x6d6f63
#define MAGIC_BITS 24
#define HEAP_STEP (1ull << 20)
#define HEAP_SIZE (THREAD_STRIDE - THREAD_HEAP_START)
/* Freed before the snapshot, so much is given back to the kernel instead of being marked. */
#define LARGE (4 * BIG_PAGE)
#define MOST_REUSABLE 4096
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
static uint64_t kept_count, heap_in_use, startup_heap_end;

void set_errno(int error)
{
	put(call_guest(settings->imports[IMPORT_ERRNO], 0, 0, 0), 4, error);
}

uint64_t take_memory(uint64_t size, uint64_t alignment, uint64_t header)
{
	uint64_t base = region_of(self->id) + THREAD_HEAP_START;
	if (size >= 1ull << 40 || alignment >= 1ull << 32)
		return 0;
	uint64_t start = ROUND_UP(self->local.heap_used + header, alignment), end = start + size;
	if (end > self->heap_mapped) {
		uint64_t more = ROUND_UP(end - self->heap_mapped, HEAP_STEP);
		/* Whole programs ask for far more than they touch, and the controller watches that. */
		bool fits = end <= HEAP_SIZE && (runs_forward || heap_in_use + more + allocated_bytes <= settings->memory_limit);
		if (!fits || !map_fixed(base + self->heap_mapped, more))
			halt(CAUSE_MEMORY, 0);
		self->heap_mapped += more;
		heap_in_use += more;
	}
	self->local.heap_used = end;
	if (starting_up)
		startup_heap_end = base + end;
	return base + start;
}

bool is_startup_heap(uint64_t address)
{
	return address >= region_of(0) + THREAD_HEAP_START && address < startup_heap_end;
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

void release_range(uint64_t address, uint64_t size)
{
	uint64_t first = ROUND_UP(address, BIG_PAGE), last = (address + size) & -BIG_PAGE;
	if (!starting_up || size < LARGE || settings->reuses_heap) {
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

/* The block of this extent that the thread freed last, as glibc's per-thread cache would give. */
static uint64_t take_reusable(uint64_t extent)
{
	uint64_t table = word_of(self->id, TABLE_REUSABLE);
	for (uint32_t i = self->local.reusable; i--;) {
		if (get(table + i * 16 + 8, 8) != extent)
			continue;
		uint64_t block = get(table + i * 16, 8);
		move_bytes(table + i * 16, table + (i + 1) * 16, (--self->local.reusable - i) * 16, INTERNALLY, INTERNALLY);
		set_life(block - 8, extent + 8, true);
		return block;
	}
	return 0;
}

static uint64_t take_block(uint64_t extent, uint64_t alignment)
{
	if (!runs_forward)
		return take_memory(extent, alignment, HEADER);
	uint64_t block = take_recycled(class_of(extent), alignment);
	if (!block)
		return take_memory(class_of(extent), alignment, HEADER);
	set_life(block - 8, extent + 8, true);
	return block;
}

uint64_t heap_allocate(uint64_t size, uint64_t alignment)
{
	uint64_t block = alignment <= HEADER ? take_reusable(extent_of(size)) : 0;
	if (!block && size < 1ull << 40)
		block = take_block(extent_of(size), MAX(alignment, HEADER));
	if (!block) {
		set_errno(ENOMEM);
		return 0;
	}
	put(block - 8, 8, size << MAGIC_BITS | MAGIC);
	note_call(block, size, false);
	return block;
}

static uint64_t size_of(uint64_t block)
{
	bool is_heap = block >= THREADS_BASE && block % THREAD_STRIDE >= THREAD_HEAP_START + HEADER &&
		       block < region_of(MOST_THREADS) && block % HEADER == 0 && isa_can_read(block - 8);
	struct how how = {.order = ORDER_RELAXED, .label = LABEL_HEADER};
	uint64_t header = is_heap ? load(block - 8, 8, how, NULL) : 0;
	if (header % BIT(MAGIC_BITS) != MAGIC)
		fail(CAUSE_INVALID_FREE, block);
	return header >> MAGIC_BITS;
}

void heap_free(uint64_t block)
{
	if (!block)
		return;
	uint64_t size = size_of(block), extent = extent_of(size);
	note_call(block, size, true);
	release_range(block - 8, extent + 8);
	if (settings->reuses_heap && !starting_up && self->local.reusable < MOST_REUSABLE) {
		uint64_t entry = word_of(self->id, TABLE_REUSABLE) + self->local.reusable++ * 16;
		put(entry, 8, block);
		put(entry + 8, 8, extent);
	} else if (runs_forward) {
		recycle(block, is_startup_heap(block) ? extent : class_of(extent));
	}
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
	uint64_t size, fresh = self->local.heap_used;
	uint64_t block = heap_allocate(__builtin_mul_overflow(count, each, &size) ? UINT64_MAX : size, 0);
	if (block && self->local.heap_used == fresh)
		fill_bytes(block, 0, size, PLAINLY);
	return block;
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
