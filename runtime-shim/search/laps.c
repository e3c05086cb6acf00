/* What a thread has read and done since the head of a loop, for counters.c. */
#include "laps.h"

struct loop_watch *own_watch(void)
{
	static struct loop_watch *watches[MOST_THREADS];
	struct loop_watch *watch = watches[self->id] ?: (watches[self->id] = allocate(sizeof *watch));
	if (watch->run != self->run)
		watch->watched.site = watch->trial.site = 0;
	watch->run = self->run;
	return watch;
}

void add_read_to_lap(value_t value)
{
	struct loop_watch *watch = own_watch();
	watch->received = value;
	watch->trial.values = mix(mix(watch->trial.values_before, value), value >> 64);
	watch->watched.values = mix(mix(watch->watched.values_before, value), value >> 64);
}

void add_event_to_lap(const struct event *event)
{
	struct loop_watch *watch = own_watch();
	switch (event->op) {
	case OP_COMMIT:
		if (event->value == watch->received)
			break;
		/* fall through */
	case OP_STORE:
	case OP_FREE:
	case OP_SPAWN:
	case OP_JOIN:
	case OP_OUTPUT:
		watch->trial.site = watch->watched.site = self->local.turns_left = 0;
	}
}

uint64_t hash_lap(uint64_t seed)
{
	const struct counted_lap *lap = &own_watch()->watched;
	if (!lap->site)
		return seed;
	uint64_t values = mix(mix(lap->values_before, lap->earlier_values), own_watch()->inner_head);
	return mix(mix(mix(mix(seed, lap->print), values), lap->reads), lap->clock != self->progress.clock);
}
