/* Stale loads under `armv8`, by the views of Pulte, Pichon-Pharabod, Kang, Lee and Hur.
 *
 * Every store gets a stamp when it performs. A load is given the earliest stamp at which it could
 * have performed: after its thread's last barrier or acquire, and after the loads that its address
 * depends on. It may read the value before the last store if that store's stamp is later, and if
 * the thread has not seen it. The result is an execution in which the load performs at its stamp.
 *
 * A taint is the latest stamp that a value depends on. Following taints is slow, so they are soon
 * forgotten, and the thread then goes on as if it had passed a barrier on loads. */
#include "forward.h"
#include "history.h"
#include "observation.h"

/* How many loop iterations a dependency is followed for. */
#define SHORT_FUEL 8

/* Stamps do not wrap: past this, nothing is stale any more. */
#define LAST_STAMP (UINT32_MAX - 2)

static uint32_t now = 2;

/* Leaves a stamp free before each, for the value that an ordinary store made at an unknown time. */
uint32_t next_stamp(void)
{
	return now += now < LAST_STAMP ? 2 : 0;
}

void raise_floor(struct runner *runner)
{
	runner->floor = now;
}

void forget_dependencies(void)
{
	close_window(me);
	me->floor = MAX(me->floor, me->latest_read);
	context->tainted = me->tainted_count = 0;
}

static uint32_t earliest_stamp(const struct event *event)
{
	return MAX(me->floor, MAX(event->on_address.picked, event->on_data.picked));
}

bool reads_stale(const struct event *event, struct cell *cell)
{
	bool may = settings->is_armv8 && !(cell->seen_by & BIT(me->id % 64)) && earliest_stamp(event) < cell->stamp;
	return may && now < LAST_STAMP && !is_observing && decide_weakness(DECISION_STALE);
}

void stamp_read(const struct event *event, uint32_t not_before)
{
	me->last_read = MAX(earliest_stamp(event), not_before);
	me->latest_read = MAX(me->latest_read, me->last_read);
}

static void shorten_fuel(void)
{
	if ((int64_t)context->fuel > SHORT_FUEL) {
		me->fuel -= context->fuel - SHORT_FUEL;
		context->fuel = SHORT_FUEL;
	}
}

struct taint forward_taint_of_read(void)
{
	if (!plan.weakness || me->last_read <= me->floor || (!settings->is_armv8 && !is_in_window()))
		return (struct taint){0};
	shorten_fuel();
	return (struct taint){me->last_read, me->last_read};
}

struct taint forward_memory_taint(uint64_t address, uint64_t size)
{
	uint32_t stamp = 0;
	for (const struct tainted_range *range = me->tainted; range < me->tainted + me->tainted_count; range++)
		stamp = overlap(range->address, range->size, address, size) ? MAX(stamp, range->stamp) : stamp;
	return (struct taint){stamp, stamp};
}

void forward_set_memory_taint(uint64_t address, uint64_t size, struct taint taint)
{
	for (struct tainted_range *range = me->tainted; range < me->tainted + me->tainted_count;)
		if (address <= range->address && range->address + range->size <= address + size)
			*range = me->tainted[--me->tainted_count];
		else
			range++;
	if (taint.picked <= me->floor)
		return;
	if (me->tainted_count == MOST_TAINTED)
		return forget_dependencies();
	me->tainted[me->tainted_count++] = (struct tainted_range){address, size, taint.picked};
	FOR_EACH_LINE(at, part, address, size)
		close_permit(at, line_mask(at, part), true);
}
