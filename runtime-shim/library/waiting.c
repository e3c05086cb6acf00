/* Queues of sleeping threads. A set of waiters is named by a hash of its members, so that it fits
 * one word for any number of threads and has the same name in every run. */
#include "waiting.h"

#include "system/world.h"

/* A thread in the low half, and the bits that it waits for in the high half. */
typedef uint64_t waiter_t;

struct set {
	waiter_t first;
	uint64_t rest;
};
static struct map sets;

uint64_t side_word(uint64_t address, enum side side)
{
	static struct map owners;
	uint64_t key = address << 3 | side | BIT(63);
	for (uint64_t slot = mix(0, key);; slot++) {
		uint64_t word = WORLD_SIDE_WORDS + slot % SIDE_WORDS * 8, owner = map_get(&owners, word);
		if (owners.count >= SIDE_WORDS / 2)
			halt(CAUSE_MEMORY, 0);
		if (!owner)
			map_put(&owners, word, key);
		if (!owner || owner == key)
			return word;
	}
}

void take_lock(uint64_t word)
{
	struct update lock = examine(word, 8, ORDER_ACQUIRE, LABEL_INTERNAL);
	while (lock.value)
		wait_for_change(&lock);
	settle(&lock, 1);
}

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
	if (!members(name)) {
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

/* Leaving the queue races with being woken, so the search tries both. */
static bool leave(uint64_t queue)
{
	struct update update = examine_queue(queue, LABEL_TIME_OUT);
	uint64_t others = without(update.value, self->id);
	if (others != update.value) {
		settle(&update, others);
		return true;
	}
	abandon(&update, ORDER_RELAXED);
	uint64_t next = get(word_of(self->id, WORD_REQUEUED), 8);
	return next && next != queue && leave(next);
}

static bool wakes_without_cause(uint64_t queue, uint8_t label)
{
	bool may = label != LABEL_BARRIER && !starting_up && self->local.spurious_wakeups < settings->spurious_wakeups;
	return may && (!runs_forward || choose(2)) && leave(queue);
}

int sleep_in(uint64_t queue, struct wait wait)
{
	struct update wake;
	wait.address = word_of(self->id, WORD_WAKE);
	wait.size = 1;
	begin_wait();
	if (wakes_without_cause(queue, wait.label)) {
		if (wait.deadline != NO_DEADLINE && !choose(2))
			return time_out(wait.deadline);
		self->local.spurious_wakeups++;
		return 0;
	}
	if (wait.deadline == NO_DEADLINE || may_be_disturbed(&wait)) {
		int error = wait_for(&wake, wait);
		if (!error)
			settle(&wake, 0);
		if (!error || leave(queue))
			return error;
	} else {
		begin_wait();
		if (leave(queue))
			return time_out(wait.deadline);
	}
	/* It has been taken from the queue, so the wake-up is on its way. */
	wake = examine(wait.address, 1, ORDER_ACQUIRE, wait.label);
	while (!wake.value)
		wait_for_change(&wake);
	settle(&wake, 0);
	return 0;
}
