/* Runs one thread at a time, and keeps the one clock.
 *
 * Left alone, a thread runs until it waits, yields, spins or uses up its slice, and then the next in
 * order of creation does. That is fair. Everything else is a deviation, which decisions.c draws or
 * reads from a script. Time passes with the work done, and jumps when no thread can run. */
#include "forward.h"
#include "history.h"
#include "observation.h"
#include "thread/endings.h"
#include "thread/fibers.h"

/* Work is measured in events; so many loop iterations count as one. */
#define ITERATIONS_PER_WORK 64
#define NANOSECONDS_PER_WORK 200
/* A hold is measured in steps. This only keeps sleepers from running far ahead of it. */
#define NANOSECONDS_PER_HELD_STEP 400
#define FUEL (256 * ITERATIONS_PER_WORK)
/* A slice starts short, so that every thread soon gets going. It grows with the memory in use, since
 * a switch takes all permits away. */
#define FIRST_SLICE 256
#define SLICE 16384
#define SLICE_PER_PAGE 64
#define LONGEST_SLICE (1 << 20)
#define MANY_PAGES 64
/* A thread yields after so many reads that nothing has changed. Each futile yield doubles that. */
#define FIRST_SPINS 2
#define MOST_DOUBLINGS 9
/* Libraries spin and yield about so often before they sleep, and a hold should outlast that. */
#define YIELDS_BEFORE_PARKING 128
/* Threads that only spin take up to so many nanoseconds for a turn, so that sleepers soon wake. */
#define LONGEST_TURN 4000000

static uint32_t thread_count;
static uint64_t slice, slice_end;

static struct runner *add_runner(uint32_t id)
{
	ASSERT(!runners[id]);
	counts.threads++;
	struct runner *runner = runners[id] = live[live_count++] = allocate(sizeof *runner);
	runner->thread = thread_by_id(id);
	runner->id = id;
	runner->deadline = NO_DEADLINE;
	widen_clock(&runner->clock, id + 1);
	runner->clock.of[id] = (struct times){1, 1};
	note_new_runner(runner);
	return runner;
}

void start_scheduler(void)
{
	me = add_runner(thread_count++);
	slice_end = slice = FIRST_SLICE;
}

uint32_t forward_new_thread(void)
{
	return thread_count < MIN(plan.thread_limit, MOST_THREADS) ? thread_count++ : 0;
}

static void pass_work(uint64_t work)
{
	self->progress.clock += work * NANOSECONDS_PER_WORK;
	add_work(work);
}

static void switch_to(struct runner *next)
{
	slice = MIN(FIRST_SLICE + counts.work / 2, MIN(SLICE + page_count * SLICE_PER_PAGE, LONGEST_SLICE));
	slice_end = counts.work + slice;
	ASSERT(next->state == RUNNABLE || next->state == HELD);
	make_runnable(next);
	if (next == me)
		return;
	fold_all_permits();
	static bool has_large_pages;
	if (!has_large_pages && (has_large_pages = page_count > MANY_PAGES))
		enlarge_pages(&permits);
	/* As on hardware, a switch fails the store of an exclusive pair. */
	self->local.exclusive = self->progress.monitor.address = 0;
	next->thread->progress.clock = self->progress.clock;
	me->spins = 0;
	me = next;
	switch_thread(next->thread);
}

/* The first thread in a state after the running one, which itself comes last. */
static struct runner *next_in(enum state state)
{
	struct runner *first = NULL;
	FOR_EACH_LIVE(runner) {
		if (runner->state == state && runner->id > me->id)
			return runner;
		first = first ? first : runner->state == state ? runner : NULL;
	}
	return first;
}

/* With nothing else to run, the clock jumps to the first deadline. A held thread need not wait for its own. */
static struct runner *await_runnable(void)
{
	for (;;) {
		wake_due();
		struct runner *next = next_in(RUNNABLE), *earliest = NULL;
		if (next)
			return next;
		FOR_EACH_LIVE(runner)
			if (runner->deadline == next_deadline && !earliest)
				earliest = runner;
		if (next_deadline == NO_DEADLINE)
			stand_still();
		if (earliest->state == HELD)
			return earliest;
		self->progress.clock = next_deadline;
	}
}

static void run_others(void)
{
	switch_to(decide_next(await_runnable()));
}

static void wait_in(enum state state, uint64_t deadline)
{
	me->state = state;
	me->deadline = deadline;
	run_others();
}

void hold_back(uint64_t steps)
{
	held_runners++;
	me->held_until = counts.steps + steps;
	wait_in(HELD, self->progress.clock + plan.stall + steps * NANOSECONDS_PER_HELD_STEP);
}

/* Lets the others run. If none of them gets anywhere either, whatever is held back is let go. */
static void yield(bool is_futile)
{
	futile_yields += is_futile;
	uint64_t tolerated = live_count + (held_runners ? YIELDS_BEFORE_PARKING : 0);
	if (is_futile && futile_yields > tolerated) {
		uint64_t turn = MIN(BIT(MIN(futile_yields - tolerated + 9, 32)), LONGEST_TURN);
		if (next_deadline != NO_DEADLINE && next_deadline > self->progress.clock)
			self->progress.clock += MIN(turn, next_deadline - self->progress.clock);
		FOR_EACH_LIVE(runner) {
			drain(runner);
			if (runner->state == HELD)
				make_runnable(runner);
		}
	}
	me->spins = 0;
	consider_observing();
	demote();
	run_others();
}

static void take_step(void)
{
	me->step = ++counts.steps;
	if (counts.steps > plan.stop_at)
		end_run(moment_of(MOMENT_END, &(struct event){.op = OP_END}));
	if (counts.steps > plan.step_limit)
		halt(CAUSE_EVENTS, 0);
	if (all_buffered)
		drain_due();
	if (held_runners || self->progress.clock >= next_deadline)
		wake_due();
}

/* A thread that holds a lock gets a second slice, since the others might only wait for it. */
static bool is_slice_over(void)
{
	return counts.work >= slice_end + (self->local.held ? slice : 0);
}

static void offer_switch(void)
{
	struct visit_count *visits = visit();
	uint64_t situation = mix(change_count, me->event.address);
	me->is_revisit = visits->situation == situation;
	visits->situation = situation;
	bool spins = me->spins >= (uint32_t)FIRST_SPINS << MIN(futile_yields / live_count, MOST_DOUBLINGS);
	if (spins || is_slice_over())
		return yield(spins);
	uint32_t steps = live_count > 1 ? decide_hold(will_drain(&me->event)) : 0;
	struct runner *next = live_count > 1 && !steps ? decide_switch() : NULL;
	if (steps)
		hold_back(steps);
	else if (next)
		switch_to(next);
}

void begin_event(const struct event *event)
{
	me->is_revisit = false;
	if (self->local.exclusive & 1) {
		self->local.exclusive = 0;
		abandon_update();
	}
	if (is_in_window() && event->op != OP_STORE)
		close_window(me);
	me->event = *event;
	me->iterations = 0;
	me->site_events++;
	self->progress.call = mix(self->progress.call, event->op);
	pass_work(1);
	/* Neither the halves of an exclusive pair nor the stores of one instruction are parted. */
	if (event->traits & BIT(TRAIT_RESUMES) || me->staged_stores) {
		me->is_point = false;
		me->step = ++counts.steps;
		return;
	}
	if (me->is_point) {
		if (is_observing)
			observe();
		offer_switch();
	}
	take_step();
}

/* Says false if the deadline has come. */
bool await_store(uint64_t deadline)
{
	if (deadline <= self->progress.clock)
		return false;
	if (deadline != NO_DEADLINE)
		consider_observing();
	wait_in(WAITING, deadline);
	take_step();
	return true;
}

/* An event that is only a place to switch threads. */
static void pause_here(uint8_t op)
{
	me->is_point = true;
	begin_event(&(struct event){.op = op});
}

void forward_yield(void)
{
	pause_here(OP_CHOOSE);
	yield(me->is_revisit);
}

void forward_poll(void)
{
	pause_here(OP_CHOOSE);
	me->spins += me->is_revisit;
}

void forward_sleep(uint64_t deadline)
{
	pause_here(OP_CHOOSE);
	drain(me);
	if (!await_store(deadline))
		yield(true);
}

static void count_iterations(uint64_t fuel)
{
	uint64_t used = me->fuel - context->fuel;
	me->iterations += used;
	me->fuel = context->fuel = fuel;
	pass_work(used / ITERATIONS_PER_WORK);
}

void forward_check_fuel(void)
{
	bool is_short = me->fuel - context->fuel < FUEL / 2;
	count_iterations(FUEL);
	forget_dependencies();
	if (is_in_window())
		return;
	if (me->iterations > settings->iteration_limit)
		halt(CAUSE_ITERATIONS, 0);
	if (is_observing && observe())
		me->fuel = context->fuel = 0;
	if (is_short)
		return;
	me->event = (struct event){.op = OP_SPIN};
	offer_switch();
	take_step();
}

void spawn_runner(const struct event *event)
{
	me->is_point = true;
	begin_event(event);
	drain(me);
	stop_observing();
	if (narrated_count)
		narrate(event, 0, 0);
	struct runner *child = add_runner(event->address);
	join_clock(&child->clock, &me->clock, true);
	raise_floor(child);
	raise_floor(me);
	end_epoch();
	prepare_start(child->thread, event->value);
	note_change(0, 0, false);
}

value_t join_runner(const struct event *event)
{
	me->is_point = true;
	begin_event(event);
	drain(me);
	/* Its handle is known before it is spawned. */
	while (!runners[event->address] || runners[event->address]->state != ENDED) {
		wait_in(JOINING, NO_DEADLINE);
		take_step();
	}
	const struct runner *child = runners[event->address];
	join_clock(&me->clock, &child->clock, true);
	raise_floor(me);
	if (narrated_count)
		narrate(event, 0, 0);
	return child->result;
}

void leave_run(enum state state, value_t result)
{
	drain(me);
	stop_observing();
	me->result = result;
	uint32_t kept = 0;
	FOR_EACH_LIVE(runner) {
		if (runner->state == JOINING && runner->event.address == me->id && state == ENDED)
			make_runnable(runner);
		if (runner != me || state != ENDED)
			live[kept++] = runner;
	}
	live_count = kept;
	note_change(0, 0, false);
	if (!live_count)
		end_run(moment_of(MOMENT_END, &(struct event){.op = OP_EXIT}));
	for (;;)
		wait_in(state, NO_DEADLINE);
}
