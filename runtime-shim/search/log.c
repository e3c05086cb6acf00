/* Numbers a thread's events and writes them for the controller. */
#include "log.h"

#include "fuel.h"
#include "identity.h"
#include "laps.h"
#include "probes.h"
#include "run_ahead.h"
#include "thread/fibers.h"
#include "thread/fingerprint.h"
#include "thread/taint.h"

uint32_t values_left, events_ahead;

uint32_t events_counted(void)
{
	return is_identifying() ? events_ahead : self->progress.events;
}

/* Whether TSO has the store buffer drained by it. */
static bool drains(const struct event *event)
{
	bool is_locked = event->op == OP_RESERVE && !(event->traits & BIT(TRAIT_STREAMING));
	return is_locked || event->op == OP_SPAWN || event->op == OP_JOIN || event->traits & BIT(TRAIT_SYNC);
}

struct logged number_event(const struct event *event, uint64_t state)
{
	struct progress *progress = &self->progress;
	ASSERT(!runs_forward && !starting_up);
	watch_identity();
	while (progress->events == control->inspect && !is_probing) {
		to_words(control->fingerprint, fingerprint());
		control->inspected = 1;
		pause_thread();
	}
	struct logged logged = {
		.event = *event,
		.site = guest_site(),
		.state = state,
		.branches = progress->branches,
		.branches_before = progress->branches_logged,
		.number = progress->events++,
	};
	events_ahead += !values_left;
	progress->branches_logged = progress->branches;
	logged.call = progress->call = mix(progress->call, event->op);
	progress->unfenced |= event->op == OP_STORE || event->op == OP_FREE;
	progress->unfenced &= !drains(event) || control->keeps_old_events;
	progress->stores += event->op == OP_STORE || event->op == OP_COMMIT;
	refuel();
	return logged;
}

Record *write_record(const struct logged *logged, uint32_t text)
{
	const struct event *event = &logged->event;
	if (is_probing)
		return probe_event(event);
	if (event->op == OP_STORE || event->op == OP_COMMIT)
		remember_value(event, event->value);
	add_event_to_lap(event);
	if (is_identifying() && event->op != OP_OUTPUT) {
		static Record unread;
		/* The controller knows the way to the last value that it has given. */
		if (values_left)
			return &unread;
		if (event->op == OP_STORE || event->op == OP_COMMIT)
			expect_value(event->address, event->size, event->value);
	}
	const uint32_t sets[4][2] = {
		{event->on_address.real, 0},
		{event->on_data.real, 0},
		{event->on_data.picked, event->on_data.real},
		{logged->branches, logged->branches_before},
	};
	uint32_t count = 0;
	for (int list = 0; settings->tracks_dependencies && list < 4; list++)
		count += list_reads(sets[list][0], sets[list][1], NULL);
	if (count > READS_CAPACITY)
		broken(CAUSE_DEPENDENCIES, logged->site);

	Record *record = add_record(count, text);
	*record = (Record){
		.address = event->address,
		.site = logged->site,
		.state = logged->state,
		.size = event->size,
		.op = event->op,
		.order = event->order,
		.traits = event->traits,
		.label = event->label,
	};
	to_words(record->value, event->value);
	for (int list = 0; count && list < 4; list++) {
		uint32_t *out = CHANNEL(uint32_t, READS_AT) + control->reads;
		record->reads[list] = control->reads;
		control->reads += list_reads(sets[list][0], sets[list][1], out);
		record->reads[list + 1] = control->reads;
	}
	return record;
}

void limit_run(void)
{
	while (!values_left && events_counted() > MAX(control->guess_until, control->known) + 64 &&
	       control->inspect >= INSPECT_AT_PAUSE && !is_probing)
		pause_thread();
}

/* Sleeps with no event between them have one mark, so that a loop of them alone is seen to be idle. */
static void mark_sleeps(void)
{
	struct progress *progress = &self->progress;
	uint64_t call = progress->call, duration = progress->unmarked;
	progress->unmarked = 0;
	struct logged logged = number_event(&TIME_MARK(duration, 0), 0);
	write_record(&logged, 0);
	limit_run();
	progress->call = call;
}

void log_overdue(void)
{
	bool is_update_open = self->local.exclusive & 1;
	if (is_update_open)
		self->local.exclusive = 0;
	if (self->progress.unmarked)
		mark_sleeps();
	if (is_update_open) {
		struct logged logged = number_event(&(struct event){.op = OP_ABANDON, .order = ORDER_ACQUIRE}, 0);
		write_record(&logged, 0);
	}
}

/* The thread must not pause here, since memory may hold values for the instruction that it is at. */
void emit_unasked(const struct event *event)
{
	uint64_t call = self->progress.call;
	uint64_t state = quick_state();
	log_overdue();
	struct logged logged = number_event(event, state);
	write_record(&logged, 0);
	self->progress.call = call;
}
