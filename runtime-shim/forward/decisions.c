/* Decides where a run deviates from the scheduler's own order, and from program order.
 *
 * A decision is named by its thread, its instruction and how often that thread has been there, so
 * it keeps its meaning when others are dropped. A run draws its decisions by one strategy, or reads
 * them from a script; either way the deviations are logged, and make a script for the same run.
 *
 * - `RARE_SITES` deviates at the nth visit to an instruction with a chance of about 1/n. Start-up,
 *   shutdown and error paths then get as much attention as the hot loop, however long that is.
 * - `PRIORITIES` is PCT (Burckhardt, Kothari, Musuvathi and Nagarakatte).
 * - `PARTIAL_ORDER` is partial-order sampling (Yuan, Yang and Gu).
 * - `FEW_SITES` walks at random over the events of a few instructions, as SURW does over chosen
 *   events (Zhao, Wolff, Mathur and Roychoudhury), though without its weights.
 * - `AIMED` holds a thread at one side of a race or lock-order cycle until another gets there.
 * - `CROWD` holds every thread that comes to one instruction. If many run the same code, a bug may need
 *   all of them to stop short of it, which independent choices are ever less likely to bring about. */
#include "forward.h"
#include "observation.h"

#define CERTAIN 65536
/* In steps. A hold ends sooner if nothing else can run. */
#define LONGEST_HOLD BIT(17)
#define PCT_FLOOR BIT(32)

static struct map script, visit_counts;
static uint64_t random_state, lowest_priority = PCT_FLOOR;
static Deviation *deviations;
/* The thread to let go at the next chance, now that the other side of its race has been passed. */
static struct runner *partner;

void start_decisions(void)
{
	random_state = plan.seed;
	deviations = allocate(DEVIATIONS_CAPACITY * sizeof *deviations);
}

void add_deviation(uint64_t key, uint32_t value)
{
	map_put(&script, key, value);
}

/* The latest ones, oldest first. */
void publish_deviations(void)
{
	uint64_t first = counts.deviations - MIN(counts.deviations, DEVIATIONS_CAPACITY);
	for (uint64_t i = first; i < counts.deviations; i++)
		CHANNEL(Deviation, DEVIATIONS_AT)[i - first] = deviations[i % DEVIATIONS_CAPACITY];
}

static uint64_t draw(void)
{
	return mix(0, mix(0, random_state += 0x9e3779b97f4a7c15));
}

static bool happens(uint64_t chance)
{
	return draw() % CERTAIN < chance;
}

/* Decisions that only some runs come to are counted apart, so that they do not renumber the rest. */
enum occasion { AT_EVENT = 1, AT_WAIT, AT_CHOICE };

static struct visit_count *visit_for(enum occasion occasion)
{
	uint64_t key = (uint64_t)occasion << 60 | guest_site() << 12 | me->id;
	struct visit_count *visits = (struct visit_count *)map_get(&visit_counts, key);
	if (!visits)
		map_put(&visit_counts, key, (uint64_t)(visits = allocate(sizeof *visits)));
	me->visits = ++visits->count;
	me->visit_key = key;
	return visits;
}

struct visit_count *visit(void)
{
	static struct map visitors;
	struct visit_count *visits = visit_for(AT_EVENT);
	if (plan.crowd && visits->count == 1) {
		uint64_t count = map_get(&visitors, guest_site()) + 1;
		map_put(&visitors, guest_site(), count);
		if (count == plan.crowd)
			tell(moment_of(MOMENT_CROWD, &(struct event){0}));
	}
	return visits;
}

/* 0 is no deviation. */
static uint32_t decide(uint32_t kind, uint32_t drawn)
{
	if (!drawn && !script.count)
		return 0;
	uint64_t key = mix(mix(0, me->visit_key), (uint64_t)me->visits << 8 | kind) | 1;
	uint32_t value = plan.strategy == STRATEGY_SCRIPT ? map_get(&script, key) : drawn;
	if (value)
		deviations[counts.deviations++ % DEVIATIONS_CAPACITY] = (Deviation){key, counts.steps, value, kind};
	return value;
}

static bool can_run(const struct runner *runner)
{
	return runner && (runner->state == RUNNABLE || runner->state == HELD);
}

static struct runner *any_runnable(bool may_be_me)
{
	struct runner *chosen = NULL;
	uint32_t count = 0;
	FOR_EACH_LIVE(runner)
		if (runner->state == RUNNABLE && (may_be_me || runner != me) && draw() % ++count == 0)
			chosen = runner;
	return chosen;
}

static struct runner *most_urgent(void)
{
	struct runner *chosen = NULL;
	FOR_EACH_LIVE(runner)
		if (runner->state == RUNNABLE && (!chosen || runner->priority > chosen->priority))
			chosen = runner;
	return chosen;
}

static void draw_priority(struct runner *runner)
{
	runner->priority = draw() | PCT_FLOOR;
}

void note_new_runner(struct runner *runner)
{
	draw_priority(runner);
}

void demote(void)
{
	if (plan.strategy == STRATEGY_PRIORITIES)
		me->priority = --lowest_priority;
	else
		draw_priority(me);
}

/* `intensity` is a number of halvings. */
static bool is_rare_turn(uint32_t intensity)
{
	return happens((CERTAIN >> intensity) / me->visits);
}

static uint32_t draw_steps(void)
{
	return BIT(2 + draw() % 12);
}

static bool is_at_aim(void)
{
	bool is_aim = false;
	for (size_t i = 0; i < LENGTH(plan.aims); i++)
		is_aim |= plan.aims[i] == guest_site();
	return is_aim && (!plan.aims_at_locks || (self->local.held && me->event.op == OP_RESERVE));
}

static uint32_t hold_at_aim(void)
{
	if (!(me->is_at_aim = is_at_aim()))
		return 0;
	FOR_EACH_LIVE(other) {
		if (other->state != HELD || !other->is_at_aim)
			continue;
		/* A cycle of locks may need more than two threads. */
		if (plan.aims_at_locks ? happens(CERTAIN / 2) : other->event.address != me->event.address && happens(CERTAIN / 4))
			return draw_steps();
		partner = other;
		return 0;
	}
	return is_rare_turn(0) || happens(CERTAIN >> 2 * plan.intensity) ? draw_steps() << 4 : 0;
}

uint32_t decide_hold(bool drains)
{
	uint32_t steps = 0;
	if (plan.strategy == STRATEGY_AIMED && !partner)
		steps = hold_at_aim();
	else if (plan.strategy == STRATEGY_CROWD && guest_site() == plan.aims[0] && me->visits == plan.intensity + 1)
		steps = LONGEST_HOLD;
	else if (plan.strategy == STRATEGY_RARE_SITES && is_rare_turn(plan.intensity + 1))
		steps = draw_steps();
	/* A delayed store shows only to a thread that runs before it is drained. */
	if (!steps && plan.strategy != STRATEGY_SCRIPT && drains && happens(CERTAIN * 3 / 4))
		steps = draw_steps();
	return decide(DECISION_HOLD, steps);
}

static struct runner *draw_switch(void)
{
	struct runner *next = partner;
	switch (plan.strategy) {
	case STRATEGY_RARE_SITES:
		return is_rare_turn(plan.intensity + 1) ? any_runnable(false) : NULL;
	case STRATEGY_RANDOM_WALK:
		return happens(CERTAIN >> (1 + 2 * plan.intensity)) ? any_runnable(false) : NULL;
	case STRATEGY_FEW_SITES:
		return mix(plan.seed, guest_site()) % BIT(1 + plan.intensity) ? NULL : any_runnable(true);
	case STRATEGY_PRIORITIES:
		if (draw() % MAX(plan.expected_steps, 8) <= plan.intensity)
			demote();
		return most_urgent();
	case STRATEGY_PARTIAL_ORDER:
		draw_priority(me);
		next = most_urgent();
		FOR_EACH_LIVE(other)
			if (other != next && overlap(other->event.address, other->event.size, next->event.address, next->event.size))
				draw_priority(other);
		return next;
	case STRATEGY_AIMED:
		if (me->is_at_aim && happens(CERTAIN * 3 / 4))
			return NULL;
		partner = NULL;
		return next && happens(CERTAIN / 2) ? next : NULL;
	default:
		return NULL;
	}
}

static struct runner *decide_runner(uint32_t kind, struct runner *usual, struct runner *drawn)
{
	uint32_t value = decide(kind, can_run(drawn) && drawn != usual ? drawn->id + 1 : 0);
	struct runner *chosen = value && value <= MOST_THREADS ? runners[value - 1] : NULL;
	return can_run(chosen) ? chosen : usual;
}

struct runner *decide_switch(void)
{
	struct runner *next = decide_runner(DECISION_SWITCH, me, draw_switch());
	return next == me ? NULL : next;
}

struct runner *decide_next(struct runner *usual)
{
	struct runner *drawn = NULL;
	uint64_t key = me->visit_key, visits = me->visits;
	visit_for(AT_WAIT);
	if (plan.strategy == STRATEGY_PRIORITIES || plan.strategy == STRATEGY_PARTIAL_ORDER)
		drawn = most_urgent();
	else if (plan.strategy == STRATEGY_RANDOM_WALK || (plan.strategy != STRATEGY_SCRIPT && is_rare_turn(0)))
		drawn = any_runnable(false);
	struct runner *next = decide_runner(DECISION_NEXT, usual, drawn);
	me->visit_key = key;
	me->visits = visits;
	return next;
}

/* For a delay, the number of steps. `plan.weakness` is a chance out of 256 at a first visit. */
uint32_t decide_weakness(uint32_t kind)
{
	uint64_t chance = plan.weakness * (CERTAIN / 256) >> (kind == DECISION_EARLY);
	bool deviates = plan.strategy != STRATEGY_SCRIPT && happens(MAX(chance / me->visits, chance >> 3 * plan.intensity));
	return decide(kind, !deviates ? 0 : kind == DECISION_DELAY ? draw_steps() : 1);
}

uint32_t forward_choose(uint32_t count)
{
	visit_for(AT_CHOICE);
	bool deviates = plan.strategy != STRATEGY_SCRIPT && (is_rare_turn(0) || happens(CERTAIN >> 3 * plan.intensity));
	uint32_t choice = decide(DECISION_CHOOSE, deviates ? draw() % count : 0) % count;
	self->progress.call = mix(self->progress.call, choice);
	/* A lap that owes itself to such a choice is no sign of an endless loop. */
	if (choice)
		stop_observing();
	return choice;
}
