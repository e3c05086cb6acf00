/* What an observation (livelock.c) keeps: each line as it was before its first change. */
#include "observation.h"

bool is_observing;
struct kept *kept_lines;
uint32_t kept_count;
uint64_t observation, lap_round;

void stop_observing(void)
{
	is_observing = false;
}

static struct kept *find_kept(uint64_t address)
{
	for (struct kept *line = kept_lines; line < kept_lines + kept_count; line++)
		if (line->address == (address & -LINE))
			return line;
	return NULL;
}

bool is_kept(uint64_t line)
{
	return find_kept(line);
}

void keep_line(uint64_t address, uint64_t sync_bytes)
{
	struct kept *line = find_kept(address);
	if (!line && kept_count == MOST_KEPT)
		return stop_observing();
	if (!line) {
		bool is_own = address - region_of(me->id) < THREAD_HEAP_START || (!me->id && is_main_stack(address));
		line = &kept_lines[kept_count++];
		*line = (struct kept){.address = address & -LINE, .owner = is_own ? me->id : MOST_THREADS};
		memcpy(line->words, (void *)line->address, LINE);
	}
	line->owner = line->owner == me->id || sync_bytes ? line->owner : MOST_THREADS;
	line->sync_bytes |= sync_bytes;
}

/* A try that fails only because another loop holds the lock for a moment may succeed next time. */
void note_failed_try(uint64_t address, uint32_t size)
{
	const struct kept *line = find_kept(address);
	if (line && line->sync_bytes & line_mask(address, size) && me->event.label != LABEL_COND_SIGNAL &&
	    me->event.label != LABEL_FUTEX_WAKE && me->event.label != LABEL_TIME_OUT)
		stop_observing();
}

bool is_lapping(const struct runner *runner)
{
	return is_observing && runner->lap && runner->lap->observation == observation && runner->lap->round == lap_round;
}
