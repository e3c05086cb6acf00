/* Queues of sleeping threads. A set of waiters is named by a hash of its members, so that it fits
 * one word for any number of threads and has the same name in every run. */
#include "queues.h"

#include "events/events.h"

/* A thread in the low half, and the bits that it waits for in the high half. */
typedef uint64_t waiter_t;

struct set {
	waiter_t first;
	uint64_t rest;
};
static struct map sets;

static const struct set *members(uint64_t set)
{
	return set ? (const struct set *)map_get(&sets, set) : NULL;
}

/* Members are kept in order of thread, so that a choice among them means the same in every run. */
static uint64_t with(uint64_t set, waiter_t waiter)
{
	const struct set *head = members(set);
	if (head && (uint32_t)head->first < (uint32_t)waiter) {
		set = with(head->rest, waiter);
		waiter = head->first;
	}
	uint64_t name = (mix(set, waiter) | 1) & ~QUEUE_LOCKED;
	const struct set *known = members(name);
	ASSERT(!known || (known->first == waiter && known->rest == set));
	if (!known) {
		struct set *made = allocate(sizeof *made);
		*made = (struct set){waiter, set};
		map_put(&sets, name, (uint64_t)made);
	}
	return name;
}

static uint64_t without(uint64_t set, uint32_t thread)
{
	const struct set *head = members(set);
	if (!head || (uint32_t)head->first == thread)
		return head ? head->rest : 0;
	return with(without(head->rest, thread), head->first);
}

uint64_t with_self(uint64_t set, uint32_t bits)
{
	return with(set, (uint64_t)bits << 32 | self->id);
}

/* Counts those who wait for any of the bits, and finds the one of a rank among them. */
static uint32_t survey(uint64_t set, uint32_t bits, uint32_t rank, uint32_t *thread)
{
	uint32_t count = 0;
	for (const struct set *at = members(set); at; at = members(at->rest))
		if (at->first >> 32 & bits && count++ == rank)
			*thread = at->first;
	return count;
}

uint32_t count_waiters(uint64_t set)
{
	return survey(set, ANY_BITS, 0, &(uint32_t){0});
}

struct update examine_queue(uint64_t queue, uint8_t label)
{
	struct update update = examine(queue, 8, ORDER_ACQ_REL, label);
	while (update.value & QUEUE_LOCKED)
		wait_for_change(&update);
	return update;
}

void wake_all(uint64_t set)
{
	for (const struct set *at = members(set); at; at = members(at->rest))
		release(word_of(at->first, WORD_WAKE), 1, 1, LABEL_INTERNAL);
}

uint64_t take_waiters(struct update *queue, uint32_t most, uint32_t bits)
{
	uint64_t set = queue->value, woken = 0;
	uint32_t thread = 0, waiting = survey(set, bits, 0, &thread), count = MIN(waiting, most);
	bool chooses = count < waiting;
	if (!count) {
		abandon(queue, ORDER_RELAXED);
		return 0;
	}
	if (chooses)
		settle(queue, set | QUEUE_LOCKED);
	for (uint32_t i = 0; i < count; i++) {
		survey(set, bits, chooses ? choose(waiting - i) : 0, &thread);
		set = without(set, thread);
		woken = with(woken, (uint64_t)ANY_BITS << 32 | thread);
	}
	if (chooses)
		release(queue->address, 8, set, LABEL_INTERNAL);
	else
		settle(queue, set);
	return woken;
}

uint32_t wake_waiters(struct update *queue, uint32_t most, uint32_t bits)
{
	uint64_t woken = take_waiters(queue, most, bits);
	wake_all(woken);
	return count_waiters(woken);
}

uint32_t move_waiters(uint64_t *from, uint64_t *to, uint64_t to_queue, uint32_t most)
{
	uint32_t waiting = count_waiters(*from), count = MIN(waiting, most), thread = 0;
	for (uint32_t i = 0; i < count; i++) {
		survey(*from, ANY_BITS, count < waiting ? choose(waiting - i) : 0, &thread);
		const struct set *at = members(*from);
		while ((uint32_t)at->first != thread)
			at = members(at->rest);
		*to = with(*to, at->first);
		*from = without(*from, thread);
		put(word_of(thread, WORD_REQUEUED), 8, to_queue);
	}
	return count;
}

bool leave_queue(uint64_t queue)
{
	struct update update = examine_queue(queue, LABEL_TIME_OUT);
	uint64_t others = without(update.value, self->id);
	if (others != update.value) {
		settle(&update, others);
		return true;
	}
	abandon(&update, ORDER_RELAXED);
	uint64_t next = get(word_of(self->id, WORD_REQUEUED), 8);
	return next && next != queue && leave_queue(next);
}
