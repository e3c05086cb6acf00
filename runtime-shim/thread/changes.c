/* Hashes and undoes what a thread has changed in its private memory.
 *
 * A line is hot while the thread may write it unnoticed, and is then hashed afresh each time. One that
 * stays the same for a while cools: it loses its permit, and its hash goes into a sum that is kept.
 * Only changes count, since the set of lines that a thread has written grows from run to run. */
#include "changes.h"

#include "stacks.h"

#define IDLE_UNTIL_COLD 8
/* One hash in so many is checked against all lines. */
#define CHECK_EVERY 1024
/* The stack is wiped from so far below the frame of the last read, where that has made its calls. */
#define WIPED_BELOW 1024
#define MOST_WIPED (64 << 10)

void list_as_changed(struct claim *claim)
{
	struct changes *changes = &thread_by_id(claim->thread)->changes;
	if (!claim->is_listed) {
		claim->next_changed = changes->all;
		changes->all = claim;
	}
	if (!claim->is_hot) {
		changes->cold[0] -= claim->sums[0];
		changes->cold[1] -= claim->sums[1];
		claim->next_hot = changes->hot;
		changes->hot = claim;
	}
	claim->is_listed = claim->is_hot = true;
	claim->idle = 0;
}

void note_private_write(uint64_t address, uint64_t size)
{
	FOR_EACH_LINE(at, part, address, runs_forward || starting_up ? 0 : size) {
		struct claim *claim = own_claim(at);
		if (claim && !claim->is_hot)
			list_as_changed(claim);
	}
}

/* Adds a line to two independent sums, without the bytes that are `dead` or freed. */
static inline void add_line(const struct claim *claim, uint64_t dead, uint64_t sums[2])
{
	const struct line *line = claim->line;
	const uint64_t *memory = (const uint64_t *)line->address, *initial = (const uint64_t *)line->initial;
	/* The explorer knows which shared bytes are freed. By whom matters only to a stack's own thread. */
	uint64_t freed = claim->freed & (claim->freed && owner_of_stack(line->address) == NO_OWNER ? ~line->shared : ~0ull);
	for (int half = 0; freed && half < 2; half++)
		sums[half] += mix(mix(half, ~line->address), freed);
	/* A block that comes back has kept its header. */
	dead |= settings->reuses_heap ? 0 : claim->freed;
	for (uint64_t bytes = claim->written & ~line->shared & ~dead; bytes; bytes >>= 8, memory++, initial++) {
		uint64_t change = *memory ^ *initial;
		if ((uint8_t)bytes != 0xff)
			change &= (uint8_t)bytes ? byte_mask(bytes) : 0;
		if (change) {
			sums[0] += mix(mix(0, (uint64_t)memory), change);
			sums[1] += mix(mix(1, change), (uint64_t)memory);
		}
	}
}

static inline void add_living(const struct claim *claim, const struct own_stack *stack, uint64_t sums[2])
{
	uint64_t line = claim->line->address;
	add_line(claim, bytes_between(line, stack->start, stack->lowest_in_use), sums);
}

uint64_t hash_of_lines(uint64_t from, uint64_t lines)
{
	struct own_stack stack = own_stack();
	uint64_t sums[2] = {0};
	for (; lines--; from += LINE) {
		const struct claim *claim = own_claim(from);
		if (claim)
			add_living(claim, &stack, sums);
	}
	return sums[0];
}

/* Says whether the line has cooled. One of the stack never does, since its hash changes with the stack pointer. */
static inline bool add_hot(struct claim *claim, const struct own_stack *stack, uint64_t sums[2])
{
	uint64_t line = claim->line->address, own[2] = {0};
	if (line + LINE > stack->start && line < stack->end) {
		add_living(claim, stack, sums);
		return false;
	}
	add_line(claim, 0, own);
	claim->idle = own[0] == claim->sums[0] && own[1] == claim->sums[1] ? claim->idle + 1 : 0;
	for (int half = 0; half < 2; half++)
		sums[half] += claim->sums[half] = own[half];
	return claim->idle >= IDLE_UNTIL_COLD;
}

static void check_sums(const struct own_stack *stack, const uint64_t sums[2])
{
	uint64_t exact[2] = {0};
	for (const struct claim *claim = self->changes.all; claim; claim = claim->next_changed)
		add_living(claim, stack, exact);
	ASSERT(exact[0] == sums[0] && exact[1] == sums[1]);
}

void hash_changes(uint64_t sums[2])
{
	static uint64_t count;
	struct changes *changes = &self->changes;
	struct own_stack stack = own_stack();
	sums[0] = changes->cold[0];
	sums[1] = changes->cold[1];
	for (struct claim **link = &changes->hot, *claim; (claim = *link);) {
		if (!add_hot(claim, &stack, sums)) {
			link = &claim->next_hot;
			continue;
		}
		*link = claim->next_hot;
		claim->is_hot = false;
		changes->cold[0] += claim->sums[0];
		changes->cold[1] += claim->sums[1];
		revoke_permit(&self->permits, claim->line->address);
	}
	if (++count % CHECK_EVERY == 0)
		check_sums(&stack, sums);
}

void restore_bytes(const struct line *line, uint64_t bytes)
{
	uint64_t *memory = (uint64_t *)line->address;
	const uint64_t *initial = (const uint64_t *)line->initial;
	for (; bytes; bytes >>= 8, memory++, initial++)
		if (*memory != *initial)
			*memory ^= (*memory ^ *initial) & byte_mask(bytes);
}

void wipe_returned_frames(void)
{
	uint64_t pointer = guest->general[STACK_POINTER], before = self->progress.stack_at_last_read;
	self->progress.stack_at_last_read = pointer;
	if (!before || pointer <= before)
		return;
	struct own_stack stack = own_stack();
	uint64_t start = MAX(before - WIPED_BELOW, stack.start), end = MIN(stack.lowest_in_use, pointer - RED_ZONE);
	for (uint64_t line = start & -LINE; line < MIN(end, start + MOST_WIPED); line += LINE) {
		const struct claim *claim = own_claim(line);
		if (claim && claim->is_hot)
			restore_bytes(claim->line, claim->written & ~claim->line->shared & ~claim->line->lent & bytes_between(line, start, end));
	}
}

void undo_changes(struct thread *thread)
{
	struct changes *changes = &thread->changes;
	changes->cold[0] = changes->cold[1] = 0;
	for (struct claim **link = &changes->all, *claim; (claim = *link);) {
		restore_bytes(claim->line, claim->written & ~claim->line->shared);
		claim->freed = claim->tainted = claim->sums[0] = claim->sums[1] = 0;
		claim->is_listed = claim->is_hot;
		if (claim->is_hot)
			link = &claim->next_changed;
		else
			*link = claim->next_changed;
	}
}
