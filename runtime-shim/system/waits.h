/* The waits of the thread library and of futexes. */
#pragma once

#include "access/access.h"

/* For a word to have none of the `busy` bits, or if there are none, not to be 0. */
struct wait {
	uint64_t address;
	uint32_t size, busy;
	/* Bits that an initialised object never has, and that end the wait too. */
	uint32_t foreign;
	uint64_t deadline;
	uint8_t label;
	/* Otherwise it runs the handlers and goes on. */
	bool ends_at_signal;
	bool ends_at_cancel;
};

static inline bool is_over(const struct wait *wait, uint64_t value)
{
	return value & wait->foreign || (wait->busy ? !(value & wait->busy) : value);
}

/* Whether anything but the word or the deadline could end the wait. */
bool may_be_disturbed(const struct wait *wait);
/* Many of glibc's functions first load their word, and may return on that alone, having ordered nothing.
 * The first says whether that could be told from an update that fails, and the second is that load. */
bool looks_first(void);
uint64_t look_at(uint64_t address, uint32_t size, uint8_t order, uint8_t label);
/* Returns 0 with the update open, ETIMEDOUT, EINTR with the handlers yet to run, or
 * ECANCELED. With no update it is a sleep. */
int wait_for(struct update *word, struct wait wait);
/* Sleeps in a queue that the thread has joined, and leaves it. Returns as `wait_for` does. */
int sleep_in(uint64_t queue, struct wait wait);
