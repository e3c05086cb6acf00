/* Finds the endless loops that make no event. */
#include "fuel.h"

#include "thread/descriptions.h"
#include "thread/endings.h"
#include "thread/fingerprint.h"

/* Loop iterations between two looks for an endless private loop, and the length of each look. */
#define FUEL 20000
#define WATCH_TICKS 96

void refuel(void)
{
	context->fuel = runs_forward ? 0 : FUEL;
	self->progress.iterations = self->progress.watch_ticks = 0;
}

void search_check_fuel(bool is_indirect)
{
	struct progress *progress = &self->progress;
	if (is_indirect && (int64_t)context->fuel > -FUEL)
		return;
	uint64_t state = starting_up ? 0 : quick_state();
	if (!progress->watch_ticks) {
		progress->iterations += FUEL;
		if (progress->iterations > (starting_up ? settings->iteration_limit : control->patience))
			halt(CAUSE_ITERATIONS, 0);
		/* Fingerprints are dear, so the looks get rarer. */
		uint64_t rounds = progress->iterations / FUEL;
		progress->watch_ticks = starting_up || (rounds & (rounds - 1)) ? 1 : WATCH_TICKS;
		progress->watch_state = state;
		progress->watch_print = 0;
	} else if (state == progress->watch_state) {
		uint64_t print = fingerprint();
		if (print == progress->watch_print)
			finish(OP_SPIN, 0, 0);
		if (!progress->watch_print)
			watch_lap();
		progress->watch_print = progress->watch_print ? progress->watch_print : print;
	}
	context->fuel = --progress->watch_ticks ? 0 : FUEL;
}
