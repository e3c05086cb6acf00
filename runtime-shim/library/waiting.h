/* Queues of sleeping threads, for condition variables, barriers and futexes. */
#pragma once

#include "access.h"

enum side { SIDE_FUTEX, SIDE_CONDITION, SIDE_OBJECT, SIDE_WRITERS };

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

/* Sleeps in a queue that the thread has joined. Returns ETIMEDOUT if the deadline ends the wait. */
int sleep_in(uint64_t queue, uint64_t deadline, uint8_t label);
