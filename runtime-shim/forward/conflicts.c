/* Checks an event against the history of its bytes, and reports its races.
 *
 * An ordinary access takes effect at once, though the model may have it wait for a buffered store or
 * a stale load of its thread. No other thread can tell without an access that conflicts with it and
 * is not ordered after it. Before such an access is made, `absorb` lets the first thread catch up,
 * as if both had just passed a full barrier. */
#include "history.h"
#include "observation.h"
#include "thread/endings.h"
#include "thread/own_copies.h"
#include "thread/stacks.h"

struct origin origin_of(const struct event *event)
{
	return (struct origin){guest_site(), epoch_of(me), me->id, event->order != ORDER_PLAIN, is_internal(event)};
}

struct history *living(uint64_t address, uint64_t bytes, bool writes, bool is_header)
{
	struct history *history = history_for(address, writes);
	if (history->freed & bytes && !may_read_past_block())
		fail(is_header ? CAUSE_DOUBLE_FREE : CAUSE_USE_AFTER_FREE, address);
	if (dead_in_other_stack(address & -LINE) & bytes)
		fail_on_dead_stack(address);
	return history;
}

void absorb(struct runner *other)
{
	drain(other);
	close_window(other);
	close_window(me);
	join_clock(&me->clock, &other->clock, true);
	struct times *own = &other->clock.of[other->id];
	own->observed = ++own->ordered;
	raise_floor(me);
}

static bool is_race(struct origin earlier)
{
	bool follows_c11 = is_relaxed_model() && !settings->is_armv8;
	return follows_c11 || !is_observed(earlier) || (all_buffered && is_buffered(earlier));
}

/* Says whether the access conflicts with any of another thread's, be they ordered or not. */
static bool check_marks(const struct event *event, struct history *history, uint64_t address, uint64_t bytes, bool writes)
{
	bool is_contested = false, meets_others = false;
	for (struct mark *mark = history->marks, *next; mark; mark = next) {
		uint64_t met = conflicting(mark, writes) & bytes;
		struct origin earlier = mark->origin;
		next = mark->next;
		if (!met || earlier.thread == me->id)
			continue;
		/* Whether an ordered mark of an ordinary access is still there depends on the permits. */
		if (!earlier.site && is_ordered(earlier))
			continue;
		meets_others = true;
		if (me->is_point && event->order == ORDER_PLAIN)
			note_contact();
		if (is_ordered(earlier))
			continue;
		is_contested |= !is_observed(earlier);
		bool has_plain = !earlier.is_atomic || event->order == ORDER_PLAIN;
		if (has_plain && !earlier.is_internal && !is_internal(event)) {
			uint8_t flags = (mark->bytes[1] & met ? BIT(FLAG_OTHER_WRITES) : 0) | (writes ? BIT(FLAG_WRITES) : 0);
			met &= mark->bytes[1] & met ? mark->bytes[1] : met;
			report_race(event, earlier, (address & -LINE) + __builtin_ctzll(met), flags | (is_race(earlier) ? 0 : BIT(FLAG_IS_HINT)));
			if (!is_sync(event) && event->op != OP_COMMIT && event->op != OP_RESERVE)
				add_racy_site(guest_site());
		}
		if (!earlier.site) {
			absorb(runners[earlier.thread]);
			/* Stores that have just been drained may have changed the list. */
			next = history->marks;
		}
	}
	counts.contested += is_contested && !writes;
	return meets_others;
}

bool note_access(const struct event *event, bool writes)
{
	bool meets_others = false;
	struct origin origin = origin_of(event);
	if (watch_count)
		check_watches(event, origin.site, writes);
	FOR_EACH_LINE(at, part, event->address, event->size) {
		uint64_t bytes = line_mask(at, part);
		struct history *history = living(at, bytes, writes, event->label == LABEL_HEADER);
		if (!(bytes &= ~own_copy_bytes(at & -LINE)))
			continue;
		fold_permit(at, false);
		meets_others |= check_marks(event, history, at, bytes, writes);
		/* The write of an update speaks for its read. */
		if (event->op != OP_RESERVE)
			add_mark(history, origin, writes ? 0 : bytes, writes ? bytes : 0);
	}
	return meets_others;
}

void abandon_update(void)
{
	const struct event *event = &me->event;
	FOR_EACH_LINE(at, part, event->address, event->size) {
		struct history *history = history_at(at);
		for (const struct cell *cell = history->cells; cell && takes_lock(event); cell = cell->next)
			if (cell->bytes & line_mask(at, part) && cell->stamp && cell->writer.thread != me->id)
				absorb(runners[cell->writer.thread]);
		add_mark(history, origin_of(event), line_mask(at, part), 0);
	}
	if (is_observing && (is_sync(event) || takes_lock(event)))
		note_failed_try(event->address, event->size);
	note_idle_read();
}
