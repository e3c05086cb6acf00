/* Queues of sleeping threads. */
#pragma once

#include "access/access.h"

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

/* Leaving the queue races with being woken, so the search tries both. */
bool leave_queue(uint64_t queue);
