/* The waits of the thread library, and queues of sleeping threads. */
#pragma once

#include "access.h"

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

/* waits.c. Returns 0 with the update open, ETIMEDOUT, EINTR with the handlers yet to run, or
 * ECANCELED. With no update it is a sleep. */
int wait_for(struct update *word, struct wait wait);
/* Many of glibc's functions first load their word, and may return on that alone, having ordered nothing.
 * The first says whether that could be told from an update that fails, and the second is that load. */
bool looks_first(void);
uint64_t look_at(uint64_t address, uint32_t size, uint8_t order, uint8_t label);
/* Whether anything but the word or the deadline could end the wait. */
bool may_be_disturbed(const struct wait *wait);

enum side { SIDE_FUTEX, SIDE_CONDITION, SIDE_OBJECT, SIDE_WRITERS, SIDE_SHARED_FUTEX, SIDE_WEAK_SWAP, SIDE_MAPPED_FILE };

/* A word that belongs to an address but is not in the program's memory, so it outlives a free. */
uint64_t side_word(uint64_t address, enum side side);
void take_lock(uint64_t word);

/* A queue is one word: a set of waiters, and a bit that locks it. */
#define QUEUE_LOCKED BIT(63)
#define ANY_BITS UINT32_MAX
struct update examine_queue(uint64_t queue, uint8_t label);
uint64_t with_self(uint64_t set, uint32_t bits);
uint32_t count_waiters(uint64_t set);
/* Finishes the update of a queue by waking up to `most` of those who wait for any of the bits. */
uint32_t wake_waiters(struct update *queue, uint32_t most, uint32_t bits);
/* The same, but for the waking: it returns the set of those that it has taken from the queue. */
uint64_t take_waiters(struct update *queue, uint32_t most, uint32_t bits);

/* For waiters that are in no queue any more. */
void wake_all(uint64_t set);
/* Moves up to `most` waiters between two queues whose locks the thread holds. */
uint32_t move_waiters(uint64_t *from, uint64_t *to, uint64_t to_queue, uint32_t most);

/* Sleeps in a queue that the thread has joined, and leaves it. Returns as `wait_for` does. */
int sleep_in(uint64_t queue, struct wait wait);
