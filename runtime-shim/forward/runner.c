/* The state of a run that all parts of the driver share, and which threads can run. */
#include "runner.h"

#include "forward.h"

RunPlan plan;
RunCounts counts;
struct permits permits;

struct runner *me, *runners[MOST_THREADS], *live[MOST_THREADS];
uint32_t live_count;

void note_unsearchable(void)
{
	counts.is_unsearchable = true;
}

uint64_t tainted_bytes(uint64_t line)
{
	uint64_t bytes = 0;
	for (const struct tainted_range *range = me->tainted; range < me->tainted + me->tainted_count; range++) {
		uint64_t from = MAX(line, range->address), to = MIN(line + LINE, range->address + range->size);
		bytes |= from < to ? line_mask(from, to - from) : 0;
	}
	return bytes;
}

bool is_in_window(void)
{
	return me->phase != CLOSED;
}

/* A second pass is bound to reach its store, which must not be made twice. */
void close_window(struct runner *runner)
{
	if (runner->phase < REPEATS_LOAD)
		runner->phase = CLOSED;
}
