/* A wait for one word, which a deadline, a timer, a signal or a cancellation may also end.
 *
 * The search can block a thread on one word only. One that may be alerted goes round a loop that
 * reads the word and its alerts, which the search ends as it does any spin loop. */
#include "waits.h"

#include "alerts.h"
#include "cancellation.h"
#include "events/events.h"
#include "events/touches.h"
#include "forward/forward.h"
#include "signals.h"
#include "waiting/queues.h"
#include "world.h"

enum { READY = 0, EXPIRED = 4 };

static uint32_t alerts_for(const struct wait *wait)
{
	bool cancels = (wait->ends_at_cancel || self->local.cancels_at_once) && !self->local.ignores_cancel;
	return ALERT_SIGNAL | (cancels ? ALERT_CANCEL : 0);
}

static uint64_t next_stop(const struct wait *wait)
{
	bool has_timer = this_task->inherited.awaits_timer || wait->deadline != NO_DEADLINE;
	uint64_t timer = has_timer ? signal_deadline(0, wait->deadline) : NO_DEADLINE;
	return MIN(wait->deadline, timer);
}

bool may_be_disturbed(const struct wait *wait)
{
	return runs_forward || possible_alerts(alerts_for(wait)) || next_stop(wait) != wait->deadline;
}

bool looks_first(void)
{
	if (starting_up || !settings->logs_fences || control->keeps_old_events)
		return false;
	if (runs_forward)
		return forward_has_buffered();
	/* Under C11 an update that fails is a load already. */
	return settings->is_armv8 || (!settings->tracks_dependencies && self->progress.unfenced);
}

uint64_t look_at(uint64_t address, uint32_t size, uint8_t order, uint8_t label)
{
	return load(address, size, LIGHTLY(order, label), NULL);
}

/* These return READY, EXPIRED or the alerts that have come. */
static uint32_t sleep_until(uint32_t alerts, uint64_t until)
{
	uint32_t come = alerts_among(alerts, true);
	while (runs_forward && !come) {
		forward_sleep(until);
		if (present() >= until)
			break;
		come = alerts_among(alerts, true);
	}
	return come ?: EXPIRED;
}

static uint32_t block_until(struct update *word, const struct wait *wait, uint64_t until)
{
	*word = examine(wait->address, wait->size, ORDER_ACQUIRE, wait->label);
	while (!is_over(wait, word->value)) {
		uint32_t come = self->alerts & alerts_for(wait);
		if (come || !wait_until(word, until)) {
			abandon(word, ORDER_RELAXED);
			return come ?: EXPIRED;
		}
	}
	return READY;
}

static uint32_t poll_until(struct update *word, const struct wait *wait, uint64_t until)
{
	touch(wait->address, wait->size, TOUCH_WRITE | TOUCH_SHARE);
	for (uint64_t call = self->progress.call;; self->progress.call = call) {
		*word = examine(wait->address, wait->size, ORDER_ACQUIRE, wait->label);
		if (is_over(wait, word->value))
			return READY;
		abandon(word, ORDER_RELAXED);
		uint32_t come = alerts_among(alerts_for(wait), true);
		if (come || until != NO_DEADLINE)
			return come ?: EXPIRED;
	}
}

int wait_for(struct update *word, struct wait wait)
{
	for (;;) {
		uint64_t until = next_stop(&wait);
		uint32_t alerts = alerts_for(&wait);
		begin_wait();
		uint32_t outcome = !word		     ? sleep_until(alerts, until)
				   : possible_alerts(alerts) ? poll_until(word, &wait, until)
							     : block_until(word, &wait, until);
		if (outcome == READY)
			return 0;
		if (outcome & ALERT_CANCEL && !wait.ends_at_cancel)
			cancel_self();
		if (outcome & ALERT_CANCEL)
			return ECANCELED;
		if (outcome == ALERT_SIGNAL)
			accept_signals();
		else if (word || until != wait.deadline)
			time_out(until);
		else
			pass_time(until);
		fire_timers(until);
		bool is_late = outcome == EXPIRED && until == wait.deadline;
		if (wait.ends_at_signal && !is_late && is_interrupted())
			return EINTR;
		if (!wait.ends_at_signal)
			handle_signals();
		if (is_late)
			return ETIMEDOUT;
	}
}

static bool wakes_without_cause(uint64_t queue, uint8_t label)
{
	bool may = label != LABEL_BARRIER && !starting_up && self->local.spurious_wakeups < settings->spurious_wakeups;
	return may && (!runs_forward || choose(2)) && leave_queue(queue);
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
		if (!error || leave_queue(queue))
			return error;
	} else {
		begin_wait();
		if (leave_queue(queue))
			return time_out(wait.deadline);
	}
	/* It has been taken from the queue, so the wake-up is on its way. */
	wake = examine(wait.address, 1, ORDER_ACQUIRE, wait.label);
	while (!wake.value)
		wait_for_change(&wake);
	settle(&wake, 0);
	return 0;
}
