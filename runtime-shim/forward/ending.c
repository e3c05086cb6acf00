/* Ends a run, and tells the controller where each thread stands. */
#include "history.h"
#include "observation.h"
#include "thread/fibers.h"

static void tell_standing(struct runner *runner)
{
	become(runner->thread);
	me = runner;
	Moment moment = moment_of(MOMENT_STANDING, &runner->event);
	moment.flags = runner->state == SPINNING || (is_lapping(runner) && (runner->state < WAITING || runner->deadline != NO_DEADLINE)) ? BIT(FLAG_SPINS) : 0;
	for (const struct cell *cell = moment.size ? history_at(moment.address)->cells : NULL; cell; cell = cell->next)
		if (cell->stamp && cell->bytes & line_mask(moment.address, 1))
			moment.other_thread = cell->writer.thread + 1;
	tell(moment);
}

void end_run(Moment ending)
{
	struct runner *last = me;
	fold_all_permits();
	if (ending.op != OP_END && (ending.op != OP_EXIT || ending.value[0])) {
		FOR_EACH_LIVE(runner)
			if (runner != last || ending.op == OP_WAIT)
				tell_standing(runner);
		become(last->thread);
		me = last;
	}
	publish_deviations();
	tell(ending);
	leave_process();
}

void stand_still(void)
{
	end_run(moment_of(MOMENT_END, &(struct event){.op = OP_WAIT}));
}
