/* What threads can see of each other: their signal masks, and attributes such as names.
 *
 * A thread that changes nothing writes nothing here, so making one costs no event. It then has what
 * its parent has, and the parent writes that down for it before changing its own. */
#include <sys/prctl.h>

#include "events/events.h"
#include "signals.h"
#include "thread/descriptions.h"
#include "world.h"

#define IS_SET ((value_t)1 << 127)

struct record {
	uint64_t bell;
	uint64_t own[ATTRIBUTES][2], at_birth[ATTRIBUTES][2];
};

struct records {
	uint64_t masks[MOST_THREADS], birth_masks[MOST_THREADS];
	/* One more than the parent's number, once the thread is made. */
	uint16_t parents[MOST_THREADS];
	struct record threads[MOST_THREADS];
};
#define records AREA(struct records, AREA_THREADS)

/* glibc learnt the main thread's real id before the shim started. */
static int real_id;

void prepare_thread_records(void)
{
	value_t name = 0;
	real_id = kernel(SYS_gettid, 0);
	kernel(SYS_prctl, PR_GET_NAME, &name);
	set_attribute(0, ATTRIBUTE_NAME, name);
	set_attribute(0, ATTRIBUTE_AFFINITY, BIT(PROCESSORS) - 1);
	set_attribute(0, ATTRIBUTE_SCHEDULE, 0);
	set_attribute(0, ATTRIBUTE_SLACK, DEFAULT_SLACK);
	show_mask(false);
}

uint32_t thread_with_id(int id)
{
	uint32_t thread = id - PROCESS_ID;
	if (!id || thread == self->id)
		return self->id;
	return id == real_id ? 0 : thread < MOST_THREADS && !starting_up ? thread : NO_THREAD;
}

bool has_ended(uint32_t thread)
{
	return load(word_of(thread_by_id(thread)->id, WORD_FINISHED), 1, SYNC(ORDER_ACQUIRE, LABEL_INTERNAL), NULL);
}

/* It is no event, unless the program looks at its threads in /proc. */
void note_birth(uint32_t child)
{
	PUT(records->parents[child], self->id + 1);
}

bool is_alive(uint32_t thread)
{
	return thread == self->id ||
	       ((!thread || GET(records->parents[thread])) && !get(word_of(thread_by_id(thread)->id, WORD_FINISHED), 1));
}

/* glibc's pthread_kill succeeds for a joinable thread that has ended, and here it comes to the kernel. */
bool is_forgotten(uint32_t thread)
{
	if (!thread || thread == self->id)
		return false;
	return !GET(records->parents[thread]) || (get(word_of(thread, WORD_JOINED), 1) != IS_JOINABLE && !is_alive(thread));
}

int next_thread(uint32_t least)
{
	for (uint32_t thread = least; thread < (starting_up ? 1 : MOST_THREADS); thread++)
		if (!thread || is_alive(thread))
			return thread;
	return -1;
}

uint32_t count_threads(void)
{
	uint32_t count = 0;
	for (int thread = 0; thread >= 0; thread = next_thread(thread + 1))
		count++;
	return count;
}

bool is_gone(uint32_t thread)
{
	return has_ended(thread) && !get(word_of(thread, WORD_CHILDREN), 4);
}

uint64_t *bell_of(uint32_t thread)
{
	return &records->threads[thread].bell;
}

void ring(uint32_t thread)
{
	PUBLISH(*bell_of(thread), 1);
}

void announce_children(void)
{
	for (struct task *task = this_task; task->announced_children < self->local.children;) {
		uint32_t child = child_of(self->id, task->announced_children++);
		PUT_ALL(records->threads[child].at_birth, task->inherited.attributes);
		PUBLISH(records->birth_masks[child], task->inherited.blocked_signals | IS_KNOWN);
	}
}

/* A sender makes its signal pending and then reads this, so one of the two sees the other. */
void show_mask(bool is_asleep)
{
	announce_children();
	PUBLISH(records->masks[self->id], this_task->inherited.blocked_signals | IS_KNOWN | (is_asleep ? IS_ASLEEP : 0));
	fence(ORDER_SEQ_CST);
}

void fall_asleep(void)
{
	show_mask(true);
	this_task->may_have_signal = true;
}

uint64_t shown_mask(uint32_t thread)
{
	return (GET(records->masks[thread]) ? ACQUIRE(records->masks[thread]) : 0) ?: GET(records->birth_masks[thread]);
}

/* A thread that has shown no mask still has its parent's. */
uint64_t mask_of(uint32_t thread)
{
	for (uint32_t parent; thread != self->id; thread = parent - 1) {
		uint64_t mask = shown_mask(thread);
		if (mask || !(parent = GET(records->parents[thread])))
			return mask & ~UNBLOCKABLE;
	}
	return this_task->inherited.blocked_signals;
}

uint64_t common_mask(void)
{
	uint64_t common = ~UNBLOCKABLE;
	for (uint32_t thread = 0; thread < MOST_THREADS; thread++) {
		uint64_t mask = shown_mask(thread);
		if (mask && thread != self->id && !(mask & IS_ASLEEP) && !is_gone(thread))
			common &= mask;
	}
	return common;
}

static value_t read_attribute(uint64_t words[2])
{
	uint64_t high = GET(words[1]);
	return high ? (value_t)high << 64 | GET(words[0]) : 0;
}

value_t attribute_of(uint32_t thread, enum attribute attribute)
{
	struct record *record = &records->threads[thread];
	value_t value = read_attribute(record->own[attribute]);
	announce_children();
	if (thread != self->id)
		return (value ?: read_attribute(record->at_birth[attribute]) ?: read_attribute(records->threads[0].own[attribute])) & ~IS_SET;
	if (value)
		to_words(this_task->inherited.attributes[attribute], value);
	return from_words(this_task->inherited.attributes[attribute]) & ~IS_SET;
}

void bequeath(enum attribute attribute, value_t value)
{
	to_words(this_task->inherited.attributes[attribute], value | IS_SET);
}

void set_attribute(uint32_t thread, enum attribute attribute, value_t value)
{
	uint64_t *words = records->threads[thread].own[attribute];
	if (attribute == ATTRIBUTE_NAME && thread)
		note_thread_name(thread, value);
	value |= IS_SET;
	announce_children();
	if (thread == self->id)
		to_words(this_task->inherited.attributes[attribute], value);
	PUT(words[0], value);
	PUBLISH(words[1], value >> 64);
}
