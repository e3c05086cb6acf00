/* Alerts. In a search each is a byte that its thread reads wherever it could act on it, so that the
 * race with the sender's store yields every such place. A thread that nobody has been seen to alert
 * has the byte to itself, and never looks. In a forward run the sender wakes the thread. */
#include "alerts.h"

#include "access/access.h"
#include "events/touches.h"
#include "forward/forward.h"

static uint64_t byte_of(uint32_t thread, enum alert alert)
{
	return word_of(thread, WORD_ALERTS) + alert;
}

void prepare_alerts(void)
{
	for (enum alert alert = ALERT_SIGNAL; alert <= ALERT_CANCEL && !runs_forward; alert++)
		self->progress.possible_alerts |= touch(byte_of(self->id, alert), 1, TOUCH_READ) ? alert : 0;
}

void alert(uint32_t thread, enum alert alert)
{
	struct thread *other = thread_by_id(thread);
	if (!runs_forward)
		return release(byte_of(thread, alert), 1, 1, LABEL_INTERNAL);
	other->alerts |= alert;
	forward_alert(thread);
}

static void clear_alert(enum alert alert)
{
	self->alerts &= ~alert;
	if (runs_forward)
		return;
	struct update byte = examine(byte_of(self->id, alert), 1, ORDER_ACQUIRE, LABEL_INTERNAL);
	settle(&byte, 0);
}

/* The explorer knows a look from within a wait as the only load that may wait. */
uint32_t alerts_among(uint32_t set, bool is_waiting)
{
	struct how how = INTERNALLY;
	how.traits = is_waiting ? BIT(TRAIT_SYNC) | BIT(TRAIT_MAY_WAIT) : 0;
	for (enum alert alert = ALERT_SIGNAL; alert <= ALERT_CANCEL; alert++)
		if (possible_alerts(set & alert) && load(byte_of(self->id, alert), 1, how, NULL))
			return alert;
	return self->alerts & set;
}

void accept_signals(void)
{
	clear_alert(ALERT_SIGNAL);
	this_task->may_have_signal = true;
}
