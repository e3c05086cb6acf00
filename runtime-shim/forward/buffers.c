/* Delayed stores: the paper's shadow-writes, held in a buffer for each thread.
 *
 * Under `tso` the buffer is first in, first out. Under the other models its stores never overlap and
 * leave in any order. Whatever the model orders after a buffered store drains it first, so the
 * order in which stores perform is always one that the model allows. */
#include "forward.h"
#include "history.h"
#include "observation.h"

uint32_t all_buffered;

void perform_store(struct issued *store)
{
	value_t before = peek(store->address, store->size);
	uint32_t stamp = next_stamp();
	bool has_waiters = false;
	FOR_EACH_LINE(at, part, store->address, store->size) {
		struct history *history = history_at(at);
		uint64_t bytes = line_mask(at, part);
		struct cell *own = cell_for(history, bytes);
		bool is_alone = part == store->size;
		for (struct cell *cell = history->cells; cell; cell = cell->next) {
			if (!(cell->bytes & bytes))
				continue;
			has_waiters |= cell->has_waiters;
			cell->has_waiters &= before == store->value;
			is_alone &= cell == own;
			cell->seen_by = ~0ull;
		}
		if (store->due) {
			join_clock(&own->clock, &store->clock, true);
			/* A store that overtook this one has taken its mark. */
			fold_permit(at, true);
			add_mark(history, store->origin, 0, bytes);
		}
		own->pending--;
		own->writer = store->origin;
		own->earlier = before;
		own->earlier_stamp = own->stamp && is_alone ? own->stamp : stamp - 1;
		own->stamp = stamp;
		own->seen_by = is_alone ? BIT(store->origin.thread % 64) : ~0ull;
	}
	clear_clock(&store->clock);
	if (narrated_count)
		narrate_store(store, 0);
	if (before == store->value)
		return;
	poke(store->address, store->size, store->value);
	if (!store->is_sync && store->meets_others)
		stop_observing();
	note_change(store->address, store->size, has_waiters);
}

static void flush(struct runner *runner, uint32_t index)
{
	ASSERT(index < runner->buffered);
	struct issued store = runner->buffer[index];
	for (runner->buffered--; index < runner->buffered; index++)
		runner->buffer[index] = runner->buffer[index + 1];
	all_buffered--;
	if (runner != me)
		self->local.exclusive = self->progress.monitor.address = 0;
	perform_store(&store);
}

void drain(struct runner *runner)
{
	while (runner->buffered)
		flush(runner, 0);
}

/* Flushes a store, and under `tso` all before it. Returns the index of the one that follows. */
static uint32_t flush_through(struct runner *runner, uint32_t index)
{
	for (; index && !is_relaxed_model(); index--)
		flush(runner, 0);
	flush(runner, index);
	return index;
}

static void drain_overlapping(struct runner *runner, uint64_t address, uint64_t size)
{
	for (uint32_t i = 0; i < runner->buffered;)
		i = overlap(runner->buffer[i].address, runner->buffer[i].size, address, size) ? flush_through(runner, i) : i + 1;
}

void drain_range(uint64_t address, uint64_t size)
{
	FOR_EACH_LIVE(runner)
		drain_overlapping(runner, address, size);
}

void drain_due(void)
{
	FOR_EACH_LIVE(runner) {
		for (uint32_t i = 0; i < runner->buffered && (!i || is_relaxed_model());)
			if (runner->buffer[i].due <= counts.steps)
				flush(runner, i);
			else
				i++;
	}
}

/* `ldar` waits for `stlr`, and in C11 one seq_cst access for another. */
static bool awaits_release(uint8_t order)
{
	for (uint32_t i = 0; i < me->buffered; i++) {
		uint8_t earlier = me->buffer[i].order;
		if (settings->is_armv8 ? releases(earlier) && acquires(order) && order != ORDER_ACQUIRE_PC
				       : earlier == ORDER_SEQ_CST && order == ORDER_SEQ_CST)
			return true;
	}
	return false;
}

bool forward_has_buffered(void)
{
	return me->buffered;
}

/* Of the thread library's stores, only one that releases a lock with a bare `mov` is delayed. */
static bool may_be_delayed(const struct event *event)
{
	return !(event->traits & BIT(TRAIT_SYNC)) && (event->label == LABEL_NONE || event->label == LABEL_UNLOCK);
}

bool will_drain(const struct event *event)
{
	if (!me->buffered)
		return false;
	if (event->op == OP_FENCE)
		return is_relaxed_model() ? event->order != ORDER_ACQUIRE && event->order != ORDER_PIPELINE
					  : event->order == ORDER_SEQ_CST || event->order == ORDER_EVERYWHERE;
	if (event->op != OP_LOAD && event->op != OP_STORE && event->op != OP_RESERVE && event->op != OP_COMMIT)
		return event->op != OP_FREE;
	if (event->traits & BIT(TRAIT_SYNC) || (event->op != OP_LOAD && !may_be_delayed(event)))
		return true;
	if (!is_relaxed_model())
		return event->op == OP_RESERVE || (event->op == OP_STORE && event->order == ORDER_SEQ_CST);
	return (event->op != OP_LOAD && releases(event->order)) || awaits_release(event->order);
}

const struct issued *forwarded_store(uint64_t address, uint32_t size)
{
	for (const struct issued *store = me->buffer + me->buffered; store-- > me->buffer;)
		if (overlap(store->address, store->size, address, size))
			return store;
	return NULL;
}

/* Afterwards the read overlaps no buffered store, or lies within the latest that it does. */
void order_read(const struct event *event)
{
	if (will_drain(event))
		drain(me);
	const struct issued *own = forwarded_store(event->address, event->size);
	if (own && (event->op == OP_RESERVE || event->address < own->address || event->address + event->size > own->address + own->size))
		drain_overlapping(me, event->address, event->size);
}

/* Returns the step up to which the store may be delayed, or 0 if it performs at once. */
uint64_t order_store(const struct event *event)
{
	if (will_drain(event))
		drain(me);
	if (is_relaxed_model())
		drain_overlapping(me, event->address, event->size);
	bool may_wait = event->op == OP_STORE && may_be_delayed(event) && settings->logs_fences &&
			(is_relaxed_model() || event->order != ORDER_SEQ_CST);
	uint32_t delay = may_wait && me->is_point && plan.weakness && !is_observing ? decide_weakness(DECISION_DELAY) : 0;
	bool is_behind = may_wait && !is_relaxed_model() && (me->buffered || me->staged_stores);
	return delay || is_behind ? counts.steps + delay : 0;
}

void buffer_store(const struct issued *store)
{
	if (me->buffered == MOST_BUFFERED)
		flush(me, 0);
	me->buffer[me->buffered++] = *store;
	all_buffered++;
	/* Memory stays stale for now. */
	if (narrated_count)
		narrate_store(store, BIT(FLAG_IS_STALE));
}

bool is_buffered(struct origin origin)
{
	const struct runner *runner = runners[origin.thread];
	for (uint32_t i = 0; i < runner->buffered; i++)
		if (runner->buffer[i].origin.time == origin.time && runner->buffer[i].origin.site == origin.site)
			return true;
	return false;
}
