/* Makes threads runnable, and keeps count of how long nothing has changed. */
#include "forward.h"
#include "observation.h"
#include "thread/endings.h"

uint32_t held_runners;
uint64_t next_deadline = NO_DEADLINE, change_count = 1, futile_yields;
static uint64_t futile_reads;

void make_runnable(struct runner *runner)
{
	held_runners -= runner->state == HELD;
	runner->state = RUNNABLE;
	runner->deadline = NO_DEADLINE;
}

void wake_due(void)
{
	next_deadline = NO_DEADLINE;
	FOR_EACH_LIVE(runner) {
		if (runner->deadline <= self->progress.clock || (runner->state == HELD && runner->held_until <= counts.steps))
			make_runnable(runner);
		next_deadline = MIN(next_deadline, runner->deadline);
	}
}

void skip_to_deadline(void)
{
	if (next_deadline != NO_DEADLINE)
		self->progress.clock = MAX(self->progress.clock, next_deadline);
}

void note_idle_read(void)
{
	if (!me->is_revisit)
		return;
	me->spins++;
	note_contact();
	if (++futile_reads > plan.spin_limit && next_deadline == NO_DEADLINE)
		halt(CAUSE_SPINS, 0);
}

void wake_waiters_on(uint64_t address, uint64_t size)
{
	FOR_EACH_LIVE(runner)
		if (runner->state == WAITING && overlap(runner->event.address, runner->event.size, address, size))
			make_runnable(runner);
}

void note_change(uint64_t address, uint32_t size, bool has_waiters)
{
	change_count++;
	futile_yields = futile_reads = me->spins = 0;
	if (has_waiters)
		wake_waiters_on(address, size);
}

void forward_alert(uint32_t thread)
{
	struct runner *runner = runners[thread];
	if (!runner)
		return;
	if (runner->state == WAITING) {
		runner->state = RUNNABLE;
		runner->deadline = NO_DEADLINE;
	}
	runner->fuel -= runner->thread->saved.fuel;
	runner->thread->saved.fuel = 0;
	stop_observing();
	note_change(0, 0, false);
}
