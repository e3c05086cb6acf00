/* Hands each event to the driver. */
#include "events.h"

#include "forward/forward.h"
#include "search/counters.h"
#include "search/fuel.h"
#include "search/log.h"
#include "search/search.h"
#include "thread/endings.h"

void emit(const struct event *event)
{
	if (runs_forward)
		forward_emit(event);
	else
		search_emit(event);
}

void emit_later(const struct event *event)
{
	if (runs_forward)
		forward_emit_later(event);
	else
		search_emit_later(event);
}

void flush_pending(void)
{
	if (runs_forward)
		forward_leave_guest();
	else
		search_flush_pending();
}

value_t receive(const struct event *event)
{
	if (runs_forward)
		return forward_receive(event);
	come_to_read(event);
	return search_receive(event);
}

bool receive_again(value_t *value, uint64_t deadline)
{
	return runs_forward ? forward_receive_again(value, deadline) : search_receive_again(value, deadline);
}

/* To the search, shared memory is only a place to put values. */
void show_value(uint64_t address, uint32_t size, value_t value)
{
	if (runs_forward)
		forward_show(address, size, value);
	else
		poke(address, size, value);
}

void emit_output(uint8_t label, const void *text, uint32_t size)
{
	if ((self->progress.printed += size) > settings->output_limit)
		halt(CAUSE_OUTPUT, 0);
	if (runs_forward)
		return forward_output(label, text, size);
	search_output(label, text, size);
}

void fence(uint8_t order)
{
	if (!settings->logs_fences || order == ORDER_RELAXED)
		return;
	if (runs_forward)
		return forward_fence(order);
	search_fence(order);
}

void mark_time(uint64_t duration, uint32_t events)
{
	emit(&TIME_MARK(duration, events));
}

uint32_t choose(uint32_t count)
{
	if (starting_up || count < 2)
		return 0;
	if (runs_forward)
		return forward_choose(count);
	return search_choose(count);
}

void finish_with(Record ending)
{
	if (runs_forward)
		forward_finish(ending);
	search_finish(ending);
}

/* In a search, a thread has the same number in every execution: the controller names it by its lineage. */
uint32_t child_of(uint32_t parent, uint32_t ordinal)
{
	static struct map children;
	uint64_t lineage = (uint64_t)parent << 32 | (ordinal + 1);
	uint64_t child = map_get(&children, lineage);
	if (!child)
		child = runs_forward ? forward_new_thread() : ask(REPLY_THREAD_ID, parent, ordinal);
	if (!child)
		halt(CAUSE_THREADS, 0);
	map_put(&children, lineage, child);
	thread_by_id(child)->parent = parent;
	return child;
}

void check_fuel(bool is_indirect)
{
	if (runs_forward)
		forward_check_fuel();
	else
		search_check_fuel(is_indirect);
}
