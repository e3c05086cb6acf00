/* Keeps the marks and cells of each line, and the permits that follow from them. */
#include "history.h"

#include "base/pool.h"
#include "forward.h"
#include "observation.h"
#include "thread/own_copies.h"
#include "thread/stacks.h"

/* So much is too much for any search. */
#define MOST_COUNTED (64 << 20)

#define FEW_PERMITS 96
#define MOST_IDLE 8

/* Until this much work is done all marks are kept, since they measure what is handed over. */
#define FIRST_REVIEW 200000

static struct pool spare_marks, spare_cells;
static struct clock settled;

static uint64_t count_bytes(uint64_t bytes)
{
	bytes -= bytes >> 1 & 0x5555555555555555;
	bytes = (bytes & 0x3333333333333333) + (bytes >> 2 & 0x3333333333333333);
	return ((bytes + (bytes >> 4)) & 0x0f0f0f0f0f0f0f0f) * 0x0101010101010101 >> 56;
}

/* A thread that waits for another to end will know all that one knows. A new one knows what its parent does. */
static void review_settled(void)
{
	static uint64_t next_review = FIRST_REVIEW;
	if (counts.work < next_review)
		return;
	next_review = counts.work + 64 + 4ull * live_count * me->clock.width;
	widen_clock(&settled, MAX(settled.width, me->clock.width));
	for (uint32_t thread = 0; thread < settled.width; thread++) {
		uint32_t time = UINT32_MAX;
		FOR_EACH_LIVE(runner)
			if (runner->state != JOINING)
				time = MIN(time, time_in(&runner->clock, thread).ordered - (runner->id == thread));
		settled.of[thread].ordered = time;
	}
}

/* An ordinary access that is ordered before every thread can race with nothing any more. */
static bool is_settled(struct origin origin)
{
	return !origin.site && origin.time <= time_in(&settled, origin.thread).ordered;
}

static bool is_same_origin(struct origin one, struct origin other)
{
	return one.time == other.time && one.thread == other.thread && one.site == other.site &&
	       one.is_internal == other.is_internal;
}

void add_mark(struct history *history, struct origin origin, uint64_t read, uint64_t written)
{
	struct mark *own = NULL;
	bool counts_bytes = !origin.site && counts.handed_over < MOST_COUNTED;
	for (struct mark **link = &history->marks, *mark; (mark = *link);) {
		if (counts_bytes && mark->origin.thread != origin.thread)
			counts.handed_over += count_bytes((mark->bytes[1] & (read | written)) | (mark->bytes[0] & written));
		/* An atomic read does not speak for a plain one, with which an atomic write would race. */
		bool covers = is_ordered(mark->origin) && (mark->origin.is_atomic || !origin.is_atomic);
		mark->bytes[0] &= ~(written | (covers ? read : 0));
		mark->bytes[1] &= ~written;
		if (is_same_origin(mark->origin, origin))
			own = mark;
		if (mark == own || (mark->bytes[0] | mark->bytes[1] && !is_settled(mark->origin))) {
			link = &mark->next;
		} else {
			*link = mark->next;
			give_to(&spare_marks, mark);
		}
	}
	if (!own) {
		own = take_from(&spare_marks, sizeof *own);
		*own = (struct mark){.next = history->marks, .origin = origin};
		history->marks = own;
	}
	own->bytes[0] |= read & ~written;
	own->bytes[1] |= written;
}

struct cell *cell_for(struct history *history, uint64_t bytes)
{
	struct cell *cell = history->cells;
	while (cell && cell->bytes != bytes)
		cell = cell->next;
	if (!cell) {
		cell = take_from(&spare_cells, sizeof *cell);
		*cell = (struct cell){.next = history->cells, .bytes = bytes};
		history->cells = cell;
	}
	return cell;
}

/* Of a cell that is only partly overwritten, the clock still counts and the values do not. */
void drop_cells(struct history *history, uint64_t bytes)
{
	for (struct cell **link = &history->cells, *cell; (cell = *link);) {
		if (cell->bytes & ~bytes) {
			cell->seen_by |= cell->bytes & bytes ? ~0ull : 0;
			link = &cell->next;
			continue;
		}
		*link = cell->next;
		clear_clock(&cell->clock);
		clear_clock(&cell->readers);
		give_to(&spare_cells, cell);
	}
}

void erase_history(struct history *history, uint64_t bytes)
{
	for (struct mark **link = &history->marks, *mark; (mark = *link);) {
		if ((mark->bytes[0] &= ~bytes) | (mark->bytes[1] &= ~bytes)) {
			link = &mark->next;
		} else {
			*link = mark->next;
			give_to(&spare_marks, mark);
		}
	}
	drop_cells(history, bytes);
}

uint64_t contested_bytes(const struct history *history, bool writes)
{
	uint64_t bytes = history->freed;
	for (const struct mark *mark = history->marks; mark; mark = mark->next)
		bytes |= is_ordered(mark->origin) ? 0 : conflicting(mark, writes);
	for (const struct cell *cell = history->cells; cell; cell = cell->next)
		bytes |= cell->pending || (writes && cell->has_waiters) ? cell->bytes : 0;
	return bytes;
}

/* Says whether the permit has been used since it was last folded. */
static bool fold(Permit *permit)
{
	uint64_t read = ~permit->unseen[0], written = ~permit->unseen[1];
	if (!permit->end || !(read | written))
		return false;
	uint64_t common = ~own_copy_bytes(permit->end - LINE);
	struct origin origin = {.time = epoch_of(me), .thread = me->id};
	if ((read | written) & common)
		add_mark((struct history *)permit->owner, origin, read & common, written & common);
	permit->unseen[0] = permit->unseen[1] = ~0ull;
	return true;
}

void renew_permit(struct history *history, uint64_t address, bool may_write)
{
	uint64_t line = address & -LINE, dead = history->freed | dead_in_other_stack(line), closed[2] = {dead, dead};
	Permit *permit = permit_for(&permits, line);
	fold(permit);
	for (const struct mark *mark = history->marks; mark; mark = mark->next) {
		if (!is_ordered(mark->origin)) {
			closed[0] |= conflicting(mark, false);
			closed[1] |= conflicting(mark, true);
		}
	}
	for (const struct cell *cell = history->cells; cell; cell = cell->next) {
		closed[0] |= cell->pending ? cell->bytes : 0;
		closed[1] |= cell->bytes;
	}
	uint64_t special = (watch_count ? watched_bytes(line) : 0) | (me->tainted_count ? tainted_bytes(line) : 0);
	may_write &= !is_in_window() && (!is_observing || is_kept(line));
	grant_permit(&permits, line, closed[0] | special, may_write ? closed[1] | special : ~0ull, history);
	permit->unseen[0] = permit->unseen[1] = ~0ull;
}

void fold_permit(uint64_t address, bool revokes)
{
	Permit *permit = permit_for(&permits, address);
	if (!is_for(permit, address))
		return;
	fold(permit);
	if (revokes)
		permit->end = 0;
}

void close_permit(uint64_t address, uint64_t bytes, bool to_reads)
{
	Permit *permit = permit_for(&permits, address);
	if (!is_for(permit, address))
		return;
	fold(permit);
	permit->closed[0] |= to_reads ? bytes : 0;
	permit->closed[1] |= bytes;
}

/* The permits that are in use stay: a clock only grows, and no other thread has run. While they are
 * few, so do those that have been idle for some epochs. `is_listed` counts these. */
void end_epoch(void)
{
	uint32_t kept = 0, most_idle = permits.count <= FEW_PERMITS ? MOST_IDLE : 0;
	for (uint32_t i = 0; i < permits.count; i++) {
		Permit *permit = &permits.table[permits.listed[i]];
		permit->is_listed = fold(permit) ? 1 : permit->is_listed + 1;
		if (permit->is_listed <= most_idle + 1)
			permits.listed[kept++] = permits.listed[i];
		else
			permit->end = permit->is_listed = 0;
	}
	permits.count = kept;
	review_settled();
	struct times *own = &me->clock.of[me->id];
	own->observed = ++own->ordered;
	if (watch_count && has_watch_due())
		revoke_permits(&permits);
}

void fold_all_permits(void)
{
	for (uint32_t i = 0; i < permits.count; i++)
		fold(&permits.table[permits.listed[i]]);
	revoke_permits(&permits);
}
