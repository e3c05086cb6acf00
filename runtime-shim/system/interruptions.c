/* Where a running thread is interrupted by a handler, or cancelled asynchronously.
 *
 * The search tries that before each system call, synchronisation and access to shared memory, and now
 * and then in a long loop. Any other place is like one of those, since what a handler has in common
 * with its own thread counts as shared (search/sharing.c). A forward run takes the first such call or loop. */
#include "alerts.h"
#include "cancellation.h"
#include "events/touches.h"
#include "forward/forward.h"
#include "signals.h"
#include "streams.h"
#include "thread/fingerprint.h"
#include "waits.h"
#include "world.h"

/* What a stretch of a loop takes while a timer could end it, as on a slow processor. */
#define STRETCH_TIME 200000

/* Translated code keeps parts of an instruction in the context. */
static void run_handlers(void)
{
	Context before = *context;
	handle_signals();
	before.fuel = context->fuel;
	before.tainted = context->tainted;
	*context = before;
}

/* Passes the time to the next timer as a loop would, which is CPU time too. Says whether there is one. */
static bool spin_to_timer(void)
{
	/* Its reads must not look like one more lap. */
	self->progress.call = CALL_SPINS_TO_TIMER;
	uint64_t due = MIN(signal_deadline(0, NO_DEADLINE), work_deadline());
	if (due == NO_DEADLINE)
		return false;
	self->progress.uncharged += time_left(due);
	begin_wait();
	time_out(due);
	run_handlers();
	return true;
}

static bool awaits_timer_in_search(void)
{
	return this_task->inherited.awaits_timer && !runs_forward && !starting_up;
}

/* Notes the thread's state, and says whether this run has had it before with no store since. */
static bool has_been_here(void)
{
	static struct map last_runs;
	uint64_t state = mix(mix(self->id, self->progress.stores), fingerprint()) | 1;
	if (map_get(&last_runs, state) == self->run)
		return true;
	map_put(&last_runs, state, self->run);
	self->progress.timed_states += state;
	return false;
}

static void note_state_after_handlers(uint64_t call_before)
{
	uint64_t call = self->progress.call;
	self->progress.call = call_before;
	if (awaits_timer_in_search())
		has_been_here();
	self->progress.call = call;
}

/* Nothing but a timer can end a loop that comes back to the same state with no store. The search would
 * take it for endless at its first repeated read, so every state in which a read follows is noted. */
void skip_to_timer(void)
{
	uint64_t call = self->progress.call;
	if (!awaits_timer_in_search())
		return;
	if (has_been_here() && spin_to_timer())
		note_state_after_handlers(call);
	self->progress.call = call;
}

static void take_interruptions(void)
{
	uint64_t call = self->progress.call;
	if (runs_forward && is_in_window())
		return;
	skip_to_timer();
	if (alerts_among(ALERT_SIGNAL, false)) {
		accept_signals();
		run_handlers();
		note_state_after_handlers(call);
	}
	cancel_if_asynchronous();
	/* What follows is the same whether or not a handler has run. */
	self->progress.call = CALL_AFTER_INTERRUPTIONS;
}

void before_call(void)
{
	share_changed_streams();
	if (is_interruptible())
		take_interruptions();
}

/* Only an access that is an event is sure to come to the shim in every run. */
void before_access(const Site *site, uint64_t address)
{
	bool is_midway = site->continues || site->kind == SITE_STORE_EXCLUSIVE || self->progress.monitor.address;
	bool is_wanted = possible_alerts(self->local.cancels_at_once ? ~0u : ALERT_SIGNAL) || this_task->inherited.awaits_timer;
	if (runs_forward || starting_up || is_midway || !is_wanted)
		return;
	bool is_ordered = IS_SITE_ATOMIC(site->kind) || (ORDERS_ARE_EXPLICIT && site->order > ORDER_RELAXED);
	uint32_t size = IS_SITE_ATOMIC(site->kind) ? site->size : MIN(site->piece, site->size);
	if (touch(address, size, (site->kind != SITE_LOAD) | (is_ordered ? TOUCH_SHARE : 0)))
		take_interruptions();
}

bool during_loop(void)
{
	uint32_t events = self->progress.events;
	if (!is_interruptible() || self->local.exclusive || (runs_forward && is_in_window()))
		return false;
	if (this_task->inherited.awaits_timer && (runs_forward || starting_up)) {
		self->progress.clock += STRETCH_TIME;
		self->progress.uncharged += STRETCH_TIME;
		run_handlers();
	}
	take_interruptions();
	return !runs_forward && self->progress.events != events;
}

void idle_for_ever(void)
{
	struct wait wait = {word_of(self->id, WORD_WAKE), 1, .deadline = NO_DEADLINE, .label = LABEL_INTERNAL};
	wait.ends_at_cancel = self->local.cancels_at_once;
	if (!is_interruptible() && !(runs_forward && (can_be_interrupted() || wait.ends_at_cancel)))
		return;
	while (this_task->inherited.awaits_timer && work_deadline() != NO_DEADLINE) {
		spin_to_timer();
		take_interruptions();
	}
	wait_for(&(struct update){0}, wait);
	cancel_self();
}
