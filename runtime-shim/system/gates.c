/* Gates, watches and the one loop in which a thread sleeps. */
#include "gates.h"

#include "cancellation.h"
#include "signals.h"
#include "waits.h"
#include "world.h"

struct watch {
	struct watch *next;
	uint32_t thread, events;
	/* Only the owner looks at these. Its watches are one list, with those in use first. */
	struct gate *gate;
	struct watch *next_own;
};

struct wanted {
	struct gate *gate;
	uint32_t events;
};

static uint64_t word_for(uint32_t ready, uint32_t room)
{
	return (uint64_t)room << 32 | ready;
}

static bool has_edge(uint32_t events, int kind)
{
	return events & (kind == 0 ? POLLIN : kind == 1 ? POLLOUT : ~(POLLIN | POLLOUT));
}

void open_gate(struct gate *gate, uint32_t ready, uint32_t room)
{
	PUT(gate->word, word_for(ready, room));
}

void close_gate(struct gate *gate)
{
	let_go_as(hold(&gate->word) | POLLNVAL);
}

void leave_gate(struct gate *gate, uint32_t ready, uint32_t room, uint32_t happened)
{
	for (int kind = 0; kind < EDGE_KINDS; kind++)
		if (has_edge(happened, kind) && GET(gate->counts_edges))
			PUT(gate->edges[kind], GET(gate->edges[kind]) + 1);
	for (struct watch *watch = happened ? GET(gate->watchers) : NULL; watch; watch = GET(watch->next))
		if (GET(watch->events) & happened)
			ring(GET(watch->thread));
	let_go_as(word_for(ready | (held_value() & POLLNVAL), room));
}

static struct watch *take_watch(void)
{
	struct watch *last = this_task->last_watch, *watch = last ? GET(last->next_own) : this_task->watches;
	if (!watch) {
		watch = new_state(sizeof *watch);
		PUT(watch->thread, self->id);
		if (last)
			PUT(last->next_own, watch);
		else
			this_task->watches = watch;
	}
	return this_task->last_watch = watch;
}

void watch_gate(struct poller *poller, struct gate *gate, uint32_t wanted)
{
	if (!poller->may_sleep)
		return;
	struct watch *watch = take_watch();
	PUT(watch->gate, gate);
	PUT(watch->events, wanted);
	PUT(watch->next, GET(gate->watchers));
	PUT(gate->watchers, watch);
}

static void remove_watch(struct watch *watch)
{
	struct gate *gate = GET(watch->gate);
	struct watch **link = &gate->watchers;
	hold(&gate->word);
	for (struct watch *at; (at = GET(*link)) != watch;)
		link = &at->next;
	PUT(*link, GET(watch->next));
	let_go();
}

void stop_watching(void)
{
	for (struct watch *watch = this_task->watches; this_task->last_watch; watch = GET(watch->next_own)) {
		remove_watch(watch);
		if (watch == this_task->last_watch)
			this_task->last_watch = NULL;
	}
}

static void count_edges(struct poller *poller, struct gate *gate, uint32_t wanted)
{
	if (!GET(gate->counts_edges))
		PUT(gate->counts_edges, true);
	for (int kind = 0; kind < EDGE_KINDS; kind++)
		poller->edges += has_edge(wanted, kind) ? GET(gate->edges[kind]) : 0;
}

uint32_t poll_gate(struct poller *poller, struct gate *gate, uint32_t wanted)
{
	struct update word = examine((uint64_t)&gate->word, 8, ORDER_ACQUIRE, LABEL_INTERNAL);
	while (word.value & LOCKED)
		wait_for_change(&word);
	if (!poller->counts_edges && (word.value & wanted || !poller->may_sleep)) {
		abandon(&word, ORDER_ACQUIRE);
		return events_in(word.value);
	}
	hold_examined(&word);
	watch_gate(poller, gate, wanted);
	if (poller->counts_edges)
		count_edges(poller, gate, wanted);
	let_go();
	return events_in(word.value);
}

static bool lets_in(uint64_t word, uint32_t events, uint32_t needed)
{
	return word & events || (needed && word >> 32 >= needed);
}

static int64_t look_at_gate(struct poller *poller, void *data)
{
	const struct wanted *wanted = data;
	return poll_gate(poller, wanted->gate, wanted->events) & wanted->events ? 0 : -EAGAIN;
}

int64_t enter_gate(struct gate *gate, uint32_t events, uint32_t needed, uint64_t deadline, uint8_t label)
{
	bool waits_here = deadline == NO_DEADLINE && !can_be_interrupted() && !possible_alerts(~0u);
	for (;;) {
		struct update word = examine((uint64_t)&gate->word, 8, ORDER_ACQUIRE, label);
		while (word.value & LOCKED || (waits_here && !self->alerts && !lets_in(word.value, events, needed)))
			wait_for_change(&word);
		if (lets_in(word.value, events, needed)) {
			hold_examined(&word);
			return events_in(word.value);
		}
		abandon(&word, ORDER_ACQUIRE);
		int64_t error =
			deadline == NO_WAIT ? -EAGAIN : await(look_at_gate, &(struct wanted){gate, events}, deadline, label);
		if (error)
			return error;
	}
}

/* Says false if the deadline came first. */
static bool sleep_on_bell(uint64_t deadline, uint8_t label)
{
	struct update bell = examine((uint64_t)bell_of(self->id), 8, ORDER_ACQUIRE, label);
	while (!bell.value) {
		if (!wait_until(&bell, deadline)) {
			abandon(&bell, ORDER_RELAXED);
			return false;
		}
	}
	settle(&bell, 0);
	return true;
}

/* Returns 0 if there is reason to look again. */
static int64_t doze(const struct poller *poller, uint64_t deadline, uint8_t label)
{
	if (deadline != NO_WAIT)
		fall_asleep();
	if (pending_signals() & poller->signals)
		return 0;
	if (is_interrupted() || (deadline != NO_WAIT && is_call_cancelled()))
		return INTERRUPTED;
	if (deadline == NO_WAIT)
		return -EAGAIN;
	uint64_t timer = MIN(poller->deadline, signal_deadline(poller->signals, deadline)), until = MIN(timer, deadline);
	begin_wait();
	if (sleep_on_bell(until, label))
		return 0;
	time_out(until);
	fire_timers(until);
	return timer <= deadline ? 0 : -EAGAIN;
}

int64_t await(int64_t attempt(struct poller *, void *), void *data, uint64_t deadline, uint8_t label)
{
	if (deadline == BAD_DEADLINE)
		return -EINVAL;
	for (;;) {
		struct poller poller = {.may_sleep = deadline != NO_WAIT, .deadline = NO_DEADLINE};
		int64_t result = attempt(&poller, data);
		bool is_over = result != -EAGAIN || (result = doze(&poller, deadline, label));
		stop_watching();
		if (is_over)
			return result;
	}
}
