/* What the parts of the forward driver share. */
#pragma once

#include "clocks.h"
#include "thread/state.h"

#define MOST_BUFFERED 16
#define MOST_TAINTED 16

/* Who made an access, and when. The site is 0 for an ordinary access, whose permit does not tell. */
struct origin {
	uint64_t site;
	uint32_t time;
	uint16_t thread;
	bool is_atomic, is_internal;
};

/* A store that has been issued. */
struct issued {
	value_t value;
	uint64_t address, step;
	/* The step at which it leaves the buffer at the latest; 0 if it never enters it. */
	uint64_t due;
	struct origin origin;
	/* What it passes on to its readers, while it is buffered. */
	struct clock clock;
	uint32_t size;
	/* Nothing that is forwarded this store can have performed before this stamp. */
	uint32_t issued_after;
	uint8_t order;
	bool is_sync;
	/* Whether another thread was the last to read or write any of its bytes. */
	bool meets_others;
	/* Whether this is its second issue, after it has performed early. */
	bool is_repeat;
};

/* A sleeping thread waits on no bytes. A spinning one is in a loop with no way out. */
enum state { RUNNABLE, HELD, WAITING, JOINING, SPINNING, ENDED };

/* Of a window (early_writes.c). */
enum phase { CLOSED, AWAITS_STORE, HAS_STORED, REPEATS_LOAD, REPEATS_STORE };

struct runner {
	struct thread *thread;
	uint32_t id;

	/* scheduler.c */
	enum state state;
	uint64_t deadline, held_until;
	/* Its latest event, which is the one that it waits at, and what that thread returned. */
	struct event event;
	value_t result;
	uint64_t step, fuel, iterations;
	uint32_t spins;
	/* Whether the access that it is about to make is a place to switch threads. */
	bool is_point;
	/* Whether it was at this instruction and address before, with no store since. */
	bool is_revisit;
	/* How many events the current site has made. */
	uint32_t site_events;

	/* decisions.c */
	uint64_t visit_key, priority;
	uint32_t visits;
	bool is_at_aim;

	/* What it knows; what its last release fence passes on; what an acquire fence would add. */
	struct clock clock, fenced, unacquired;

	/* buffers.c */
	struct issued buffer[MOST_BUFFERED];
	uint32_t buffered;

	/* staleness.c. No later load performs before `floor`. */
	uint32_t floor, latest_read, last_read;
	struct tainted_range {
		uint64_t address;
		uint32_t size, stamp;
	} tainted[MOST_TAINTED];
	uint32_t tainted_count;

	struct staging *staging;
	uint32_t staged_stores;
	struct window *window;
	enum phase phase;
	struct lap *lap;
};

extern RunPlan plan;
extern RunCounts counts;
extern struct runner *me, *runners[MOST_THREADS];
/* The threads that have not ended, in order of creation. */
extern struct runner *live[MOST_THREADS];
extern uint32_t live_count;
/* One table serves whichever thread runs. */
extern struct permits permits;

#define FOR_EACH_LIVE(each) for (struct runner **at_ = live, *each; at_ < live + live_count && (each = *at_); at_++)

static inline bool overlap(uint64_t one, uint64_t size, uint64_t other, uint64_t other_size)
{
	return one < other + other_size && other < one + size;
}

static inline bool acquires(uint8_t order)
{
	return order == ORDER_ACQUIRE || order == ORDER_ACQ_REL || order == ORDER_SEQ_CST || order == ORDER_ACQUIRE_PC;
}

static inline bool releases(uint8_t order)
{
	return order == ORDER_RELEASE || order == ORDER_ACQ_REL || order == ORDER_SEQ_CST;
}

static inline bool is_sync(const struct event *event)
{
	return event->traits & BIT(TRAIT_SYNC);
}

static inline bool is_internal(const struct event *event)
{
	return event->label == LABEL_INTERNAL || event->label == LABEL_HEADER;
}

static inline bool takes_lock(const struct event *event)
{
	return event->label == LABEL_LOCK || event->label == LABEL_TRYLOCK || event->label == LABEL_READ_LOCK ||
	       event->label == LABEL_WRITE_LOCK;
}

/* Whether the model lets more than a store buffer reorder accesses. */
static inline bool is_relaxed_model(void)
{
	return settings->tracks_dependencies;
}

static inline uint32_t epoch_of(const struct runner *runner)
{
	return runner->clock.of[runner->id].ordered;
}

/* narration.c */
void add_watch(Item item);
void add_narrated(uint64_t first, uint64_t last);
bool has_watch_due(void);
uint64_t watched_bytes(uint64_t line);
void check_watches(const struct event *event, uint64_t site, bool writes);
void narrate(const struct event *event, value_t value, uint8_t flags);
void narrate_store(const struct issued *store, uint8_t flags);
void report_race(const struct event *event, struct origin earlier, uint64_t address, uint8_t flags);
extern uint32_t watch_count, narrated_count;

/* racy_sites.c */
void add_racy_site(uint64_t site);
bool is_at_racy_site(void);
void note_contact(void);

/* scheduler.c */
void start_scheduler(void);
void begin_event(const struct event *event);
bool await_store(uint64_t deadline);
void hold_back(uint64_t steps);
void spawn_runner(const struct event *event);
value_t join_runner(const struct event *event);
NORETURN void leave_run(enum state state, value_t result);

/* decisions.c */
struct visit_count {
	uint64_t situation;
	uint32_t count;
};
struct visit_count *visit(void);
void start_decisions(void);
void add_deviation(uint64_t key, uint32_t value);
void publish_deviations(void);
void note_new_runner(struct runner *runner);
void demote(void);
/* `drains` if the event at hand will empty the thread's buffer. */
uint32_t decide_hold(bool drains);
struct runner *decide_switch(void);
struct runner *decide_next(struct runner *usual);
uint32_t decide_weakness(uint32_t kind);

/* accesses.c */
struct issued issue_store(const struct event *event);
void complete_store(struct issued *store);

/* buffers.c */
extern uint32_t all_buffered;
void perform_store(struct issued *store);
bool will_drain(const struct event *event);
uint64_t order_store(const struct event *event);
void order_read(const struct event *event);
void buffer_store(const struct issued *store);
const struct issued *forwarded_store(uint64_t address, uint32_t size);
bool is_buffered(struct origin origin);
void drain(struct runner *runner);
void drain_range(uint64_t address, uint64_t size);
void drain_due(void);

/* staleness.c */
struct cell;
uint32_t next_stamp(void);
void raise_floor(struct runner *runner);
void forget_dependencies(void);
bool reads_stale(const struct event *event, struct cell *cell);
void stamp_read(const struct event *event, uint32_t not_before);

/* early_writes.c */
bool open_window(const struct event *load);
void keep_overwritten(uint64_t address, uint64_t size);
bool is_repeat(const struct event *event);
bool goes_early(const struct event *store);
const Site *settle_window(const Site *site);

/* livelock.c */
void consider_observing(void);
/* Says whether the thread has yet to be seen back in the same state. */
bool observe(void);

/* lock_order.c */
void note_lock_taken(uint64_t lock);

/* wakeups.c */
extern uint32_t held_runners;
/* The last two: how many stores have changed a value, and the yields since the last of those. */
extern uint64_t next_deadline, change_count, futile_yields;
void make_runnable(struct runner *runner);
void wake_due(void);
void skip_to_deadline(void);
void note_idle_read(void);
void wake_waiters_on(uint64_t address, uint64_t size);
void note_change(uint64_t address, uint32_t size, bool has_waiters);

/* runner.c */
uint64_t tainted_bytes(uint64_t line);
void close_window(struct runner *runner);

/* moments.c */
Moment moment_of(uint8_t kind, const struct event *event);
NORETURN void leave_process(void);
void tell(Moment moment);
void add_work(uint64_t work);

/* ending.c */
NORETURN void end_run(Moment ending);
NORETURN void stand_still(void);
