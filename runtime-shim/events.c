/* Logs a thread's events, and gives it the values that they receive. */
#include "events.h"

#include "access.h"
#include "counters.h"
#include "forward/forward.h"
#include "identity.h"
#include "library/weak_swaps.h"
#include "sharing.h"
#include "stacks.h"

/* One instruction's stores: the widest is `xsave`. */
#define MOST_PENDING 400

struct pending {
	uint32_t count;
	/* The last event that received a value, for `receive_again`. */
	struct logged {
		struct event event;
		uint64_t site, state, call;
		uint32_t branches, branches_before, number;
	} received, stores[MOST_PENDING];
};

/* What is left of the controller's request. */
static uint32_t values_left, patches_left, request;
static struct {
	uint32_t request;
	value_t result;
} ended[MOST_THREADS];

void begin_request(void)
{
	values_left = control->values;
	patches_left = control->patches;
	request++;
}

void apply_patches(void)
{
	for (; patches_left; patches_left--) {
		Item item = take_item();
		if (item.size) {
			poke(item.address, item.size, from_words(item.value));
		} else if (item.address < MOST_THREADS) {
			ended[item.address].request = request;
			ended[item.address].result = from_words(item.value);
		}
	}
}

/* Sleeps with no event between them have one mark, so that a loop of them alone is seen to be idle. */
static void mark_sleeps(void)
{
	struct progress *progress = &self->progress;
	uint64_t call = progress->call, duration = progress->unmarked;
	progress->unmarked = 0;
	mark_time(duration, 0);
	progress->call = call;
}

/* Nothing may come between the parts of an update or a wait, or the stores of one instruction. */
static bool may_follow_frames(const struct event *event)
{
	bool is_part = event->op == OP_COMMIT || event->op == OP_ABANDON || event->op == OP_WAIT || self->pending->count;
	bool is_own = (event->op == OP_FREE && event->traits) || (event->op == OP_FENCE && event->order == ORDER_RELAXED);
	return !is_part && !is_own && event->op != OP_FAIL && event->op != OP_HALT;
}

/* Whether TSO has the store buffer drained by it. */
static bool drains(const struct event *event)
{
	bool is_locked = event->op == OP_RESERVE && !(event->traits & BIT(TRAIT_STREAMING));
	return is_locked || event->op == OP_SPAWN || event->op == OP_JOIN || event->traits & BIT(TRAIT_SYNC);
}

/* Gives the event its number, and pauses here if the controller wants to see the thread. */
static struct logged open_event(const struct event *event, uint64_t state)
{
	struct progress *progress = &self->progress;
	if (self->local.exclusive & 1)
		close_exclusive();
	if (progress->unmarked)
		mark_sleeps();
	if (may_follow_frames(event))
		follow_frames(event);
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
	progress->branches_logged = progress->branches;
	logged.call = progress->call = mix(progress->call, event->op);
	progress->unfenced |= event->op == OP_STORE || event->op == OP_FREE;
	progress->unfenced &= !drains(event) || control->keeps_old_events;
	progress->stores += event->op == OP_STORE || event->op == OP_COMMIT;
	refuel();
	return logged;
}

static Record *write_record(const struct logged *logged, uint32_t text)
{
	const struct event *event = &logged->event;
	if (is_probing)
		return probe_event(event);
	if (event->op == OP_STORE || event->op == OP_COMMIT)
		remember_value(event, event->value);
	add_event_to_lap(event);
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

/* A thread that only writes would never pause, so its run ends at some point after the request. */
static void limit_run(void)
{
	while (!values_left && self->progress.events > MAX(control->guess_until, control->known) + 64 &&
	       control->inspect >= INSPECT_AT_PAUSE && !is_probing)
		pause_thread();
}

void emit(const struct event *event)
{
	if (runs_forward)
		return forward_emit(event);
	if (starting_up)
		return;
	struct logged logged = open_event(event, event->op == OP_FREE || event->op == OP_SPAWN ? quick_state() : 0);
	write_record(&logged, 0);
	if (event->op != OP_COMMIT && event->op != OP_ABANDON)
		limit_run();
}

/* The thread must not pause here, since memory may hold values for the instruction that it is at. */
void emit_unasked(const struct event *event)
{
	uint64_t call = self->progress.call;
	struct logged logged = open_event(event, quick_state());
	write_record(&logged, 0);
	self->progress.call = call;
}

void emit_later(const struct event *event)
{
	if (runs_forward)
		return forward_emit_later(event);
	struct pending *pending = self->pending;
	if (pending->count == MOST_PENDING)
		broken(0, guest_site());
	pending->stores[pending->count] = open_event(event, 0);
	pending->count++;
}

void flush_pending(void)
{
	if (runs_forward)
		return forward_leave_guest();
	struct pending *pending = self->pending;
	if (!pending->count)
		return;
	for (uint32_t i = 0; i < pending->count; i++) {
		struct event *store = &pending->stores[i].event;
		store->value = peek(store->address, store->size);
		write_record(&pending->stores[i], 0);
	}
	pending->count = 0;
	limit_run();
}

void forget_pending(void)
{
	if (!self->pending)
		self->pending = allocate(sizeof *self->pending);
	self->pending->count = 0;
}

static bool guess(const struct logged *logged, value_t *value)
{
	const struct event *event = &logged->event;
	if (logged->number >= control->guess_until)
		return false;
	if (event->op == OP_JOIN) {
		*value = ended[event->address].result;
		return ended[event->address].request == request;
	}
	self->progress.has_guessed = true;
	*value = event->op == OP_CHOOSE ? 0 : peek(event->address, event->size);
	return true;
}

static value_t await_value(const struct logged *logged, bool may_guess)
{
	value_t value;
	if (is_probing)
		return probe_value(&logged->event);
	while (!values_left && !(may_guess && guess(logged, &value))) {
		write_record(logged, 0);
		if (is_identifying())
			report_identity();
		pause_thread();
		may_guess = false;
	}
	if (values_left) {
		Item item = take_item();
		value = from_words(item.value);
		if (!--values_left)
			apply_patches();
	}
	Record *record = write_record(logged, 0);
	to_words(record->received, value);
	record->has_received = 1;
	remember_value(&logged->event, value);
	if (logged->event.op != OP_CHOOSE)
		add_read_to_lap(value);
	self->progress.call = mix(mix(logged->call, value), value >> 64);
	return value;
}

value_t receive(const struct event *event)
{
	if (runs_forward)
		return forward_receive(event);
	come_to_read(event);
	bool repeats = false;
	self->pending->received = open_event(event, state_at_read(&repeats));
	return await_value(&self->pending->received, !repeats);
}

bool receive_again(value_t *value, uint64_t deadline)
{
	if (runs_forward)
		return forward_receive_again(value, deadline);
	/* To the search a deadline may pass at any moment, so a timed wait is one try. */
	if (deadline != NO_DEADLINE)
		return false;
	struct progress before = self->progress;
	struct logged wait = open_event(&(struct event){.op = OP_WAIT}, 0);
	write_record(&wait, 0);
	self->progress = before;
	pause_thread();
	*value = await_value(&self->pending->received, false);
	return true;
}

/* To the search, shared memory is only a place to put values. */
void show_value(uint64_t address, uint32_t size, value_t value)
{
	if (runs_forward)
		forward_show(address, size, value);
	else
		poke(address, size, value);
}

void emit_output(uint8_t label, const void *text, uint32_t size)
{
	struct event event = {.op = OP_OUTPUT, .label = label};
	if ((self->progress.printed += size) > settings->output_limit)
		halt(CAUSE_OUTPUT, 0);
	if (runs_forward)
		return forward_output(label, text, size);
	if (settings->orders_output && label == LABEL_STDOUT) {
		event.address = WORLD_BASE;
		event.size = 1;
	}
	struct logged logged = {.event = event};
	if (!starting_up)
		logged = open_event(&event, 0);
	Record *record = write_record(&logged, size);
	record->value[0] = control->text;
	record->value[1] = size;
	memcpy(CHANNEL(char, TEXT_AT) + control->text, text, size);
	control->text += size;
	if (!starting_up)
		limit_run();
}

/* With nothing but fences between, one that has come twice since each of the others orders no more by
 * coming again. Were it an event, a loop that polls private memory with a fence would never end. */
static bool is_idle_fence(uint8_t order)
{
	struct progress *progress = &self->progress;
	struct fence_run *run = &progress->fence_run;
	if (run->end != progress->events || progress->stored != run->stored || progress->branches != progress->branches_logged)
		run->made = run->repeated = 0;
	if (run->repeated & BIT(order) && order != ORDER_EVERYWHERE && !control->keeps_old_events)
		return true;
	run->repeated = run->made & BIT(order) ? run->repeated | BIT(order) : 0;
	run->made |= BIT(order);
	run->end = progress->events + 1;
	run->stored = progress->stored;
	return false;
}

void fence(uint8_t order)
{
	struct progress *progress = &self->progress;
	if (!settings->logs_fences || order == ORDER_RELAXED)
		return;
	if (runs_forward)
		return forward_fence(order);
	/* Without dependencies the model is TSO, where a fence only drains the store buffer. */
	bool drains = (order == ORDER_SEQ_CST || order == ORDER_STORE_STORE) && progress->unfenced;
	if (!settings->tracks_dependencies && !drains && order != ORDER_EVERYWHERE)
		return;
	if (is_idle_fence(order))
		return;
	uint32_t stored = order == ORDER_STORE_STORE || order == ORDER_STORE_ALL ? progress->stored : 0;
	emit(&(struct event){.op = OP_FENCE, .order = order, .on_data = {stored, stored}});
	if (stored)
		progress->stored = 0;
	if (order == ORDER_SEQ_CST || order == ORDER_EVERYWHERE) {
		progress->unfenced = false;
		progress->last_barrier = progress->events;
	}
}

void mark_time(uint64_t duration, uint32_t events)
{
	emit(&(struct event){.op = OP_FENCE, .order = ORDER_RELAXED, .label = LABEL_INTERNAL, .address = events, .value = duration});
}

uint32_t choose(uint32_t count)
{
	if (starting_up || count < 2)
		return 0;
	if (runs_forward)
		return forward_choose(count);
	return (uint32_t)receive(&(struct event){.op = OP_CHOOSE, .value = count}) % count;
}

void finish_with(Record ending)
{
	if (runs_forward)
		forward_finish(ending);
	struct event event = {.op = ending.op, .address = ending.address, .value = from_words(ending.value)};
	if (ending.op == OP_EXIT && settings->orders_output) {
		event.address = WORLD_BASE;
		event.size = 1;
	}
	struct logged logged = open_event(&event, 0);
	write_record(&logged, 0);
	for (;;)
		pause_thread();
}

void finish(uint8_t op, value_t value, uint64_t address)
{
	Record ending = {.op = op, .address = address};
	/* A handler that ends the program only adds words to the fault. */
	if (self->local.handling && (op == OP_FAIL || (op == OP_EXIT && value))) {
		*guest = self->crash.machine;
		self->site = NULL;
		ending = (Record){.op = OP_FAIL, .address = self->crash.address};
		value = (value_t)self->crash.signal << 64 | CAUSE_SIGNAL;
	}
	to_words(ending.value, value);
	if (starting_up)
		end_at_snapshot(&ending);
	finish_with(ending);
}

void fail(uint32_t cause, uint64_t address)
{
	finish(OP_FAIL, cause, address);
}

void halt(uint32_t cause, uint64_t detail)
{
	finish(OP_HALT, (value_t)detail << 64 | cause, 0);
}
