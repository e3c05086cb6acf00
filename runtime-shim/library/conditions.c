/* Condition variables and barriers. */
#include <time.h>

#include "events/touches.h"
#include "hooks.h"
#include "system/cancellation.h"
#include "system/waits.h"
#include "system/world.h"
#include "thread/endings.h"
#include "waiting/queues.h"
#include "waiting/side_words.h"

/* In the first word of a destroyed condition variable; initialising it again clears that. */
#define DESTROYED 0xdeadc0de
/* A waiter sets this word, and whatever initialises the condition variable clears it. */
#define WAITED_ON 8
#define BARRIER_COUNT 8
#define SERIAL_THREAD (-1)

static uint64_t queue_of(uint64_t condition)
{
	uint32_t first = get(condition, 4);
	if (first)
		fail(first == DESTROYED ? CAUSE_USE_DESTROYED : CAUSE_UNINITIALISED, condition);
	return side_word(condition, SIDE_CONDITION);
}

bool has_waiters(uint64_t object)
{
	return !starting_up && get(side_word(object, SIDE_CONDITION), 8);
}

/* A constructor calls nothing that could be hooked. A search keeps the mark only where one runs beside threads. */
static bool keeps_mark(uint64_t condition)
{
	return !control->keeps_old_events && (runs_forward || touch(condition + WAITED_ON, 4, TOUCH_READ));
}

/* glibc keeps the clock in a word that moved in 2.41. The other of the two stays 0 here. */
static int clock_of(uint64_t condition)
{
	return (get(condition + 28, 4) | get(condition + 36, 4)) & 2 ? CLOCK_MONOTONIC : CLOCK_REALTIME;
}

static int wait_on(uint64_t condition, uint64_t mutex, uint64_t deadline)
{
	uint64_t queue = queue_of(condition);
	if (deadline == BAD_DEADLINE)
		return EINVAL;
	int error = check_holder(mutex, CAUSE_WAIT_UNHELD);
	if (error)
		return error;
	test_cancel();
	if (keeps_mark(condition) && !get(condition + WAITED_ON, 4))
		put(condition + WAITED_ON, 4, true);
	struct update update = examine_queue(queue, LABEL_COND_WAIT);
	settle(&update, with_self(update.value, ANY_BITS));
	unlock_mutex(mutex);
	int result = sleep_in(queue, (struct wait){.deadline = deadline, .label = LABEL_COND_WAIT, .ends_at_cancel = true});
	error = lock_mutex(mutex, NO_DEADLINE, true);
	if (result == ECANCELED)
		cancel_self();
	return error ? error : result;
}

static int destroy(uint64_t condition)
{
	struct update update = examine_queue(queue_of(condition), LABEL_DESTROY);
	abandon(&update, ORDER_RELAXED);
	if (update.value)
		fail(CAUSE_DESTROY_IN_USE, condition);
	put(condition, 4, DESTROYED);
	return 0;
}

static void wake(uint64_t condition, uint32_t most)
{
	uint64_t queue = queue_of(condition);
	if (looks_first() && !look_at(queue, 8, ORDER_RELAXED, LABEL_COND_SIGNAL))
		return;
	struct update update = examine_queue(queue, LABEL_COND_SIGNAL);
	/* In a forward run, only here may other threads have come between. */
	if (runs_forward)
		get(condition, 4);
	uint64_t woken = take_waiters(&update, most, ANY_BITS);
	/* Until they wake, none of them can have freed it. */
	if (woken && keeps_mark(condition) && !get(condition + WAITED_ON, 4))
		fail(CAUSE_WAS_INITIALISED, condition);
	wake_all(woken);
}

static int meet_at(uint64_t barrier)
{
	uint64_t queue = queue_of(barrier), count = get(barrier + BARRIER_COUNT, 4);
	if (!count)
		fail(CAUSE_UNINITIALISED, barrier);
	struct update update = examine_queue(queue, LABEL_BARRIER);
	if (count_waiters(update.value) + 1 >= count) {
		wake_waiters(&update, UINT32_MAX, ANY_BITS);
		return SERIAL_THREAD;
	}
	settle(&update, with_self(update.value, ANY_BITS));
	return sleep_in(queue, (struct wait){.deadline = NO_DEADLINE, .label = LABEL_BARRIER});
}

/* The site's operand is the BLOCKING of a wait, or whether a signal is a broadcast. */
uint64_t condition_hook(const Site *site)
{
	uint64_t object = argument(0);
	if (site->code == HOOK_COND_WAIT)
		return wait_on(object, argument(1), deadline_of(site, site->operand ? clock_of(object) : CLOCK_REALTIME));
	if (site->code == HOOK_COND_DESTROY)
		return destroy(object);
	if (site->code == HOOK_BARRIER_WAIT)
		return meet_at(object);
	wake(object, site->operand ? UINT32_MAX : 1);
	return 0;
}
