/* Sending signals, and the queues in which they wait. */
#include <signal.h>

#include "alerts.h"
#include "events/events.h"
#include "timer_table.h"

#define MOST_QUEUED 1024
#define FIRST_REAL_TIME 32

struct queue {
	uint64_t lock, set;
	struct signal *signals;
	/* `arrivals` is for an edge-triggered epoll. */
	uint32_t count, arrivals;
};

struct queues {
	struct queue process, threads[MOST_THREADS];
};
#define queues AREA(struct queues, AREA_PENDING)

static struct queue *queue_of(uint32_t thread)
{
	return thread == NO_THREAD ? &queues->process : &queues->threads[thread];
}

uint64_t pending_for(uint32_t thread)
{
	return GET(queue_of(thread)->set);
}

uint32_t count_pending(uint32_t thread)
{
	return GET(queue_of(thread)->count);
}

uint64_t pending_signals(void)
{
	return GET(queues->threads[self->id].set) | GET(queues->process.set);
}

uint32_t count_arrivals(void)
{
	return GET(queues->threads[self->id].arrivals) + GET(queues->process.arrivals);
}

/* A standard signal is pending once, and so is each timer's. */
static bool merge(struct signal *queued, const struct signal *signal)
{
	if (GET(queued->number) != signal->number)
		return false;
	bool is_same_timer = signal->code == SI_TIMER && GET(queued->code) == SI_TIMER && GET(queued->timer) == signal->timer;
	if (is_same_timer)
		PUT(queued->overrun, MIN(GET(queued->overrun) + 1ll + signal->overrun, INT32_MAX));
	return is_same_timer || signal->number < FIRST_REAL_TIME;
}

static void add(struct queue *queue, struct signal signal)
{
	hold(&queue->lock);
	struct signal *signals = GET(queue->signals);
	uint32_t count = GET(queue->count), i = 0;
	while (i < count && !merge(&signals[i], &signal))
		i++;
	if (i == MOST_QUEUED)
		refuse(REFUSE_AMOUNT, 0);
	if (!signals)
		PUT(queue->signals, signals = new_state(MOST_QUEUED * sizeof *signals));
	if (i == count) {
		PUT_ALL(signals[count], signal);
		PUT(queue->count, count + 1);
		PUT(queue->arrivals, GET(queue->arrivals) + 1);
		PUT(queue->set, GET(queue->set) | SIGNAL_BIT(signal.number));
	}
	let_go();
}

/* The lowest number goes first, and the oldest of those. */
static bool take_first(struct queue *queue, uint64_t set, bool only_for_process, struct signal *signal)
{
	if (!(GET(queue->set) & set))
		return false;
	hold(&queue->lock);
	struct signal *signals = GET(queue->signals);
	uint64_t left = 0;
	uint32_t count = GET(queue->count), kept = 0;
	int wanted = __builtin_ffsll(GET(queue->set) & set);
	for (uint32_t i = 0; i < count && wanted; i++) {
		struct signal queued;
		GET_ALL(queued, signals[i]);
		if (queued.number == wanted && kept == i && (queued.is_for_process || !only_for_process)) {
			*signal = queued;
			continue;
		}
		PUT_ALL(signals[kept], queued);
		left |= SIGNAL_BIT(queued.number);
		kept++;
	}
	if (wanted) {
		PUT(queue->count, kept);
		PUT(queue->set, left);
	}
	let_go();
	return wanted && kept < count;
}

static bool take_from(struct queue *queue, uint64_t set, struct signal *signal)
{
	return take_first(queue, set, false, signal);
}

bool take_signal(uint64_t set, struct signal *signal)
{
	bool is_taken = take_from(&queues->threads[self->id], set, signal) || take_from(&queues->process, set, signal);
	if (is_taken && signal->code == SI_TIMER)
		PUT(timers->all[signal->timer].last_overrun, signal->overrun);
	return is_taken;
}

static void discard_signal(int number)
{
	while (take_signal(SIGNAL_BIT(number), &(struct signal){0}))
		continue;
}

void discard_everywhere(int number)
{
	discard_signal(number);
	for (uint32_t thread = 0; thread < MOST_THREADS && !starting_up; thread++)
		while (take_from(queue_of(thread), SIGNAL_BIT(number), &(struct signal){0}))
			continue;
}

bool is_interrupted(void)
{
	for (uint64_t set = pending_signals() & ~this_task->inherited.blocked_signals; set; set &= set - 1) {
		if (disposition_of(__builtin_ffsll(set)) != DISPOSITION_IGNORE)
			return this_task->may_have_signal = true;
		discard_signal(__builtin_ffsll(set));
	}
	return false;
}

/* For a signal that a running thread does not block. Only a handler needs that thread's help. */
static void act_for_other(uint32_t thread, struct queue *queue, int number, bool is_sure)
{
	if (!(GET(queue->set) & SIGNAL_BIT(number)))
		return;
	enum disposition disposition = disposition_of(number);
	if (disposition == DISPOSITION_DIE && is_sure)
		die_of(number);
	if (disposition != DISPOSITION_IGNORE)
		alert(thread, ALERT_SIGNAL);
	else if (is_sure)
		take_from(queue, SIGNAL_BIT(number), &(struct signal){0});
}

/* Returns the mask that the thread has been found to have. */
static uint64_t alert_thread(uint32_t thread, int number)
{
	uint64_t mask = shown_mask(thread);
	if (!mask) {
		uint64_t common = common_mask();
		mask = shown_mask(thread) ?: common;
	}
	if (mask & IS_ASLEEP)
		ring(thread);
	else if (!(mask & SIGNAL_BIT(number)) && !has_ended(thread))
		act_for_other(thread, &queues->threads[thread], number, mask & IS_KNOWN);
	return mask;
}

void ring_sleepers(void)
{
	fence(ORDER_SEQ_CST);
	for (uint32_t thread = 0; thread < MOST_THREADS && !starting_up; thread++)
		if (thread != self->id && shown_mask(thread) & IS_ASLEEP)
			ring(thread);
}

/* Any thread that does not block it may take it, so all that sleep race to. */
static void alert_process(int number)
{
	ring_sleepers();
	for (uint32_t thread = 0; thread < MOST_THREADS && !starting_up; thread++) {
		uint64_t mask = thread == self->id ? 0 : shown_mask(thread);
		if (mask && !(mask & (IS_ASLEEP | SIGNAL_BIT(number))) && !is_gone(thread))
			act_for_other(thread, &queues->process, number, !has_ended(thread));
	}
}

void alert_receivers(uint32_t receiver, int number)
{
	announce_children();
	ring_sleepers();
	for (uint32_t thread = 0; thread < MOST_THREADS && !starting_up; thread++) {
		uint64_t mask = thread != self->id && (receiver == NO_THREAD || receiver == thread) ? shown_mask(thread) : 0;
		if (!mask || mask & (IS_ASLEEP | SIGNAL_BIT(number)))
			continue;
		alert(thread, ALERT_SIGNAL);
		if (!thread)
			return;
	}
}

void alert_all_threads(void)
{
	announce_children();
	for (uint32_t thread = 0; thread < MOST_THREADS && !starting_up; thread++)
		if (thread != self->id && shown_mask(thread))
			alert(thread, ALERT_SIGNAL);
}

void pass_on_signals(uint64_t set)
{
	struct signal signal;
	for (set &= pending_for(0); set; set &= set - 1) {
		while (take_first(queue_of(0), set & -set, true, &signal)) {
			signal.is_for_process = false;
			add(queue_of(NO_THREAD), signal);
			this_task->may_have_signal = true;
			alert_process(signal.number);
		}
	}
}

void send_signal(uint32_t thread, struct signal signal)
{
	if (SIGNAL_BIT(signal.number) & UNBLOCKABLE)
		die_of(signal.number);
	announce_children();
	/* Linux gives the main thread all that it does not block. */
	signal.is_for_process = thread == NO_THREAD &&
				!((self->id ? shown_mask(0) : this_task->inherited.blocked_signals) & SIGNAL_BIT(signal.number));
	if (signal.is_for_process)
		thread = 0;
	add(queue_of(thread), signal);
	this_task->may_have_signal |= thread == NO_THREAD || thread == self->id;
	if (thread == NO_THREAD) {
		alert_process(signal.number);
	} else if (thread != self->id) {
		fence(ORDER_SEQ_CST);
		/* It may have blocked the signal meanwhile, and looked before that was there. */
		if (alert_thread(thread, signal.number) & SIGNAL_BIT(signal.number) && signal.is_for_process)
			pass_on_signals(SIGNAL_BIT(signal.number));
	}
}

void raise_broken_pipe(void)
{
	send_signal(self->id, (struct signal){.number = SIGPIPE, .code = SI_USER});
}
