/* What a thread has read and done since the head of a loop, for counters.c. */
#pragma once

#include "thread/state.h"

/* Counters on the stack are looked for within so many bytes from the red zone on. */
#define WINDOW 1024
struct counter {
	uint64_t place, step;
};

/* The thread as it was at its last visit to the head of a loop. */
struct counted_lap {
	uint64_t site, stack, address;
	uint32_t reads;
	bool is_copied;
	/* Hashes of the thread's state then, and of what this lap and the one before have read. */
	uint64_t print, values, earlier_values, clock;
	/* Without the current read, which gets one value after another if it waits. */
	uint64_t values_before;
	uint64_t registers[GENERAL_REGISTERS];
	uint32_t window[WINDOW / 4];
};

struct loop_watch {
	uint32_t run;
	value_t received;
	struct counted_lap watched, trial;
	/* The first other head that the watched lap has passed. If that comes twice, it is the one to watch. */
	uint64_t inner_head;
	/* While the thread has turns left: the counters that the loop reads. */
	struct counter counters[MOST_COUNTERS];
	uint32_t count;
};

struct loop_watch *own_watch(void);
void add_read_to_lap(value_t value);
void add_event_to_lap(const struct event *event);
/* What this remembers of the thread, as far as it steers the thread. */
uint64_t hash_lap(uint64_t seed);
