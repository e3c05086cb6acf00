/* The program's threads, as fibers on one kernel thread. */
#pragma once

#include "permits.h"
#include "system/task.h"

/* The reads that a value depends on, as interned sets; `picked` adds those that only select it. */
struct taint {
	uint32_t real, picked;
};

/* A thread takes zeroed memory from one, and small blocks for `malloc` from the other. */
enum arena { ARENA_ZEROED, ARENA_SOILED, ARENAS };

/* The last few states that a thread has had at one kind of place. */
struct recent {
	uint64_t states[8];
	uint32_t count;
};

/* State that starts afresh with the thread and is part of its fingerprint. */
struct local {
	uint64_t heap_used[ARENAS], mappings;
	/* The bounds of its last anonymous mapping, in a program that makes threads by `clone`. */
	uint64_t last_mapping[2];
	uint64_t random;
	/* Stands in for the clock, which matters only to a thread that reads it. */
	uint64_t clock_reads;
	uint64_t cleanups, destructors, exit_result;
	uint64_t clear_on_exit;
	uint64_t exclusive;
	/* The lowest address of its stack that it has jumped away from, and may come back to. */
	uint64_t suspended_stack;
	/* The lowest byte of its stack that a return would have to announce as dead. */
	uint64_t next_to_die;
	/* The word on which its weak compare-and-swaps fail without cause, for so many more tries. */
	uint64_t failing_word;
	uint32_t failing_tries;
	/* How many of its children it has joined, not counting those that had any of their own. */
	uint32_t outlived;
	/* The operation that it is in, if `--fix` has changed that, and the one whose call has led there. */
	uint64_t operation, outer_operation;
	/* How many laps of a counted spin loop it may still skip. */
	uint64_t turns_left;
	struct task task;
	uint32_t children, held, keys_made, keys_set, reusable, spurious_wakeups;
	uint32_t exclusive_fails, stream_locks[2], unprinted, handling, opened, joined;
	bool ignores_cancel, cancels_at_once, has_cancelled_itself;
	bool has_switched, is_unwinding, has_left_stack, has_failed_weakly, has_library_destructors;
	/* Whether the hook that comes next is to let glibc's own code run. */
	bool wants_original;
};

/* State that starts afresh with the thread but does not tell one lap of a loop from the next. */
struct progress {
	uint32_t events;
	/* No event needs to name a dependency on a read from before this one. */
	uint32_t last_barrier;
	/* Whether it has stored since its last full fence. */
	bool unfenced;
	/* Whether a fence has been logged ahead of the unordered stores that it is making. */
	bool is_in_stores, has_guessed;
	/* Whether another thread runs a fiber whose stack lies in this one's. */
	bool hosts_fibers;
	/* Bounds that save looking: no dead byte of its stack is at or above the first, and no living one
	 * between the second and `next_to_die`. */
	uint64_t dead_frames_end, frames_searched;
	/* The bounds of the stack that the program has given it, if they are known. */
	uint64_t given_stack[2];
	uint64_t clock, hurry, printed;
	/* Processor time that no CPU clock shows yet. */
	uint64_t uncharged;
	/* Time slept since its last event. */
	uint64_t unmarked;
	uint32_t wait_began, stores, possible_alerts;
	struct recent sleeps, spins;
	/* The sizes of the blocks that it has freed, as a set. */
	uint64_t freed_sizes;
	struct guest_call *guest_call;
	/* The atomic load just made for ThreadSanitizer: clang 14 leaves the original after the call. */
	uint64_t echo_block, echo_address;
	value_t echo_value;
	uint64_t timeout_site, timeout_reads, timeouts;
	uint64_t iterations, watch_ticks, watch_state, watch_print;
	/* How many more accesses of a loop that may be endless are looked at, and how many were reads. */
	uint32_t lap_accesses_left, lap_read_count;
	/* Identifies how far the current hook or system call has come. */
	uint64_t call;
	/* Where a system call goes on if it meets a bad address. */
	void **on_bad_address;
	uint32_t branches, branches_logged;
	/* The reads that private stores depend on, since the last barrier on stores. */
	uint32_t stored;
	/* Its last events, if they are fences: the number of the next, `stored`, and their orders as sets. */
	struct fence_run {
		uint32_t end, stored, made, repeated;
	} fence_run;
	/* The last exclusive load: its event, and whether it has chosen if its store fails. */
	struct monitor {
		uint64_t address;
		uint32_t read;
		bool has_chosen;
	} monitor;
	struct taint registers[64];
};

/* A fault that the program's own handler is looking at. */
struct crash {
	Machine machine;
	uint64_t signal, address;
};

struct thread {
	uint32_t id, parent;
	bool started;
	/* Counts its starts. */
	uint32_t run;
	value_t start;
	struct local local;
	struct progress progress;
	struct crash crash;
	/* The site being handled, and for a hook the address that it returns to. */
	const Site *site;
	uint64_t caller;
	/* While it is not the current thread. */
	Context saved;
	void *vectors, *own_copies;
	void *fiber, *native_stack;
	struct permits permits;
	/* The lines that it has ever written, freed or tainted. */
	struct changes {
		struct claim *all, *hot;
		uint64_t cold[2];
	} changes;
	struct visit *visits;
	struct pending *pending;
	uint64_t stack_size, stack_mapped, heap_mapped[ARENAS], soiled;
	/* In a forward run. */
	uint32_t alerts;
};

/* Words in a thread's own part of the program's memory, reached through access.h. */
enum {
	WORD_WAKE = 0,
	WORD_JOINED = 8,
	WORD_CHILDREN = 16,
	WORD_FINISHED = THREAD_FINISHED,
	WORD_ALERTS = 32,
	WORD_CPU_TIME = 40,
	WORD_RESULT = 48,
	WORD_REQUEUED = 56,
	/* The end and the size of a stack that is not the default one. */
	WORD_STACK = 64,
	/* A lock, and the list of its blocks that other threads have given back. */
	WORD_RETURNED = 80,
	/* It says yes by being shared. */
	WORD_HOSTS_FIBERS = 96,
	TABLE_DESTRUCTORS = 1 << 12,
	TABLE_VECTOR = 1 << 16,
	TABLE_KEYS = 1 << 20,
	TABLE_HELD = 1 << 21,
	TABLE_REUSABLE = 1 << 22,
	TABLE_UNPRINTED = 1 << 23,
	TABLES_END = 1 << 24,
};

static inline uint64_t region_of(uint32_t thread)
{
	return THREADS_BASE + (uint64_t)thread * THREAD_STRIDE;
}

static inline uint64_t word_of(uint32_t thread, uint64_t offset)
{
	return region_of(thread) + THREAD_STACK_END + offset;
}

extern struct thread *self;
/* True until the snapshot: there is one thread and no event. */
extern bool starting_up;
/* True in the process of a forward run. */
extern bool runs_forward;

/* thread.c */
struct thread *thread_by_id(uint32_t id);
bool has_thread(uint32_t id);
void become(struct thread *thread);
void start_program(void);
void run_thread(void);
void restart_threads(void);
void pause_thread(void);
/* For a forward run, in which threads go on from one another. */
NORETURN void run_from_snapshot(Permit *permits);
void prepare_start(struct thread *thread, value_t start);
void switch_thread(struct thread *next);
NORETURN void take_snapshot(void);
NORETURN void end_at_snapshot(const Record *ending);
void report_registers(void);
uint32_t child_of(uint32_t parent, uint32_t ordinal);

/* dispatch.c */
void learn_translations(void);
NORETURN void run_guest_from(uint64_t pc);
NORETURN void run_guest_at_site(void);
uint64_t call_guest(uint64_t function, uint64_t first, uint64_t second, uint64_t third);
NORETURN void call_guest_in_place(uint64_t function, uint64_t first, uint64_t second);
uint64_t guest_site(void);
/* Sends the next jump to each address through the shim. */
void forget_jumps(void);

/* descriptions.c */
void note_thread_name(uint32_t thread, value_t name);
void report_thread_name(void);
void watch_lap(void);
void note_lap_access(uint64_t address, uint64_t size, bool writes);
void report_lap(void);

/* generated.c */
uint64_t generated_code_at(uint64_t pc);
void note_new_protection(void);

/* faults.c */
void catch_faults(void);
NORETURN void crash(uint64_t signal, uint64_t address);
NORETURN void handle_fault(void);

/* fingerprint.c */
uint64_t live_registers(void);
uint64_t quick_state(void);
value_t fingerprint(void);
/* Leaves out memory. */
uint64_t state_of_registers(void);
uint64_t state_at_read(bool *repeats);
/* Says whether a state is among the recent ones, and adds it. */
bool recurs(struct recent *recent, uint64_t state);
void refuel(void);
void check_fuel(bool is_indirect);

/* How a thread starts: in a function, or if it is cloned, with its parent's registers. */
struct birth {
	uint64_t pc, argument, stack, stack_size, returns_int, clock;
	uint64_t is_clone, clear_on_exit, float_controls;
	struct inherited inherited;
	Machine machine;
};
void spawn(uint32_t child, struct birth *birth);
NORETURN void start_pthread(const struct birth *birth);
NORETURN void start_clone(const struct birth *birth);

/* library/cancellation.c */
bool is_cancelled(void);
bool is_at_cancellation_point(void);
bool is_call_cancelled(void);
void cancel_if_asynchronous(void);
NORETURN void cancel_self(void);

/* library/streams.c */
void prepare_streams(void);
void swap_own_copies(struct thread *from, struct thread *to);
void reset_own_copies(void);
uint64_t own_copy_bytes(uint64_t line);

/* main.c */
/* The controller sets at least this limit on the main thread's stack. */
#define MAIN_STACK (8ull << 20)
bool is_main_stack(uint64_t address);
