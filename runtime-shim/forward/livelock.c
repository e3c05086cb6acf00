/* Finds that every thread which can still run is in a loop that gets nowhere.
 *
 * Now and then the run is observed. The observation ends as soon as anything lasting happens: a
 * change to memory beyond a thread's own stack, output, a free, a new thread. Locks may be taken and
 * released. If each thread that is not blocked for good comes back to a state that it was in, and the
 * locks are as they were, then repeating those laps is a fair execution that never ends. No lap
 * has read anything that another changes, so no other schedule ends it either. */
#include "history.h"

#define MOST_KEPT 96
/* How many states of one thread are looked at. */
#define MOST_LOOKS 512
#define FIRST_INTERVAL 16
#define LONGEST_INTERVAL 1024

struct lap {
	uint64_t observation, state, round;
	uint32_t looks;
};

bool is_observing;

/* Each line that has been written, as it was before. */
static struct kept {
	uint64_t address, sync_bytes, words[LINE / 8];
	/* The thread whose stack or tables it is, or that it is nobody's. */
	uint32_t owner;
} *kept;
static uint32_t kept_count;
static uint64_t observation, yields, interval = FIRST_INTERVAL;
/* A lap counts only if no thread has changed its own memory since. */
static uint64_t round;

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
	kept = kept ? kept : allocate(MOST_KEPT * sizeof *kept);
	kept_count = 0;
	observation++;
	round++;
	is_observing = true;
}

void stop_observing(void)
{
	is_observing = false;
}

static struct kept *find_kept(uint64_t address)
{
	for (struct kept *line = kept; line < kept + kept_count; line++)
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
		line = &kept[kept_count++];
		*line = (struct kept){.address = address & -LINE, .owner = is_own ? me->id : MOST_THREADS};
		memcpy(line->words, (void *)line->address, LINE);
	}
	line->owner = line->owner == me->id || sync_bytes ? line->owner : MOST_THREADS;
	line->sync_bytes |= sync_bytes;
}

static bool differs(const struct kept *line, uint64_t bytes)
{
	const uint64_t *memory = (const uint64_t *)line->address;
	for (uint32_t i = 0; i < LINE / 8; i++)
		if ((memory[i] ^ line->words[i]) & byte_mask(bytes >> i * 8))
			return true;
	return false;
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
	return is_observing && runner->lap && runner->lap->observation == observation && runner->lap->round == round;
}

static bool is_endless(void)
{
	FOR_EACH_LIVE(runner) {
		bool is_blocked = runner->state >= WAITING && runner->deadline == NO_DEADLINE;
		if (!is_blocked && !is_lapping(runner))
			return false;
	}
	for (const struct kept *line = kept; line < kept + kept_count; line++)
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
	for (const struct kept *line = kept; line < kept + kept_count; line++) {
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
		lap->round = round;
	if (is_lapping(me)) {
		if (is_endless())
			stand_still();
		if (awaits_sleepers())
			skip_to_deadline();
	} else if (++lap->looks > MOST_LOOKS) {
		stop_observing();
	} else if (!(lap->looks & (lap->looks - 1))) {
		lap->state = state;
		round++;
	}
	return is_observing && !is_lapping(me);
}
