/* Finds that every thread which can still run is in a loop that gets nowhere.
 *
 * Now and then the run is observed. The observation ends as soon as anything lasting happens: a
 * change to memory beyond a thread's own stack, output, a free, a new thread. Locks may be taken and
 * released. If each thread that is not blocked for good comes back to a state that it was in, and the
 * locks are as they were, then repeating those laps is a fair execution that never ends. No lap
 * has read anything that another changes, so no other schedule ends it either. */
#include "forward.h"
#include "history.h"
#include "observation.h"
#include "thread/fingerprint.h"

/* How many states of one thread are looked at. */
#define MOST_LOOKS 512
#define FIRST_INTERVAL 16
#define LONGEST_INTERVAL 1024

static uint64_t yields, interval = FIRST_INTERVAL;

void consider_observing(void)
{
	if (is_observing || ++yields < interval || is_in_window())
		return;
	yields = 0;
	interval = MIN(interval + interval / 4, LONGEST_INTERVAL);
	FOR_EACH_LIVE(runner) {
		drain(runner);
		close_window(runner);
	}
	fold_all_permits();
	kept_lines = kept_lines ? kept_lines : allocate(MOST_KEPT * sizeof *kept_lines);
	kept_count = 0;
	observation++;
	lap_round++;
	is_observing = true;
}

static bool differs(const struct kept *line, uint64_t bytes)
{
	const uint64_t *memory = (const uint64_t *)line->address;
	for (uint32_t i = 0; i < LINE / 8; i++)
		if ((memory[i] ^ line->words[i]) & byte_mask(bytes >> i * 8))
			return true;
	return false;
}

static bool is_endless(void)
{
	FOR_EACH_LIVE(runner) {
		bool is_blocked = runner->state >= WAITING && runner->deadline == NO_DEADLINE;
		if (!is_blocked && !is_lapping(runner))
			return false;
	}
	for (const struct kept *line = kept_lines; line < kept_lines + kept_count; line++)
		if (differs(line, line->sync_bytes))
			return false;
	return true;
}

/* Whether nothing can happen until some sleeper wakes. */
static bool awaits_sleepers(void)
{
	FOR_EACH_LIVE(runner)
		if (runner->state < WAITING && !is_lapping(runner))
			return false;
	return true;
}

/* Hashes the thread's own memory, unless some other has changed. */
static uint64_t own_state(void)
{
	uint64_t state = state_of_registers();
	for (const struct kept *line = kept_lines; line < kept_lines + kept_count; line++) {
		const uint64_t *memory = (const uint64_t *)line->address;
		if (line->owner == MOST_THREADS && differs(line, ~line->sync_bytes))
			stop_observing();
		for (uint32_t i = 0; line->owner == me->id && i < LINE / 8; i++) {
			uint64_t change = (memory[i] ^ line->words[i]) & byte_mask(~line->sync_bytes >> i * 8);
			state += change ? mix((uint64_t)&memory[i], change) : 0;
		}
	}
	return state;
}

/* Brent's method: the state that is waited for is taken anew at each power of two. */
bool observe(void)
{
	struct lap *lap = me->lap = me->lap ? me->lap : allocate(sizeof *lap);
	if (lap->observation != observation)
		*lap = (struct lap){.observation = observation};
	uint64_t state = own_state();
	if (!is_observing)
		return false;
	if (lap->looks && state == lap->state)
		lap->round = lap_round;
	if (is_lapping(me)) {
		if (is_endless())
			stand_still();
		if (awaits_sleepers())
			skip_to_deadline();
	} else if (++lap->looks > MOST_LOOKS) {
		stop_observing();
	} else if (!(lap->looks & (lap->looks - 1))) {
		lap->state = state;
		lap_round++;
	}
	return is_observing && !is_lapping(me);
}
