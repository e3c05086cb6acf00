/* Starts, pauses and resets the fibers. Each runs alone, on the values that the controller sends. */
#include "changes.h"
#include "counters.h"
#include "events.h"
#include "forward/forward.h"
#include "sharing.h"
#include "stacks.h"
#include "system/alerts.h"
#include "system/signals.h"
#include "system/syscalls.h"

#define NATIVE_STACK (256 << 10)

struct thread *self;
bool starting_up = true, runs_forward;

static struct thread *threads[MOST_THREADS];
static struct map births;
static void *scheduler;

/* The main thread at the first creation of another, which is where each of its runs starts. */
static struct {
	Context saved;
	struct local local;
	uint64_t clock, caller;
	const Site *site;
	void *vectors;
	/* If the program ended before that. */
	Record ending;
	bool has_ended;
} snapshot;

struct thread *thread_by_id(uint32_t id)
{
	if (id >= MOST_THREADS)
		broken(0, id);
	if (!threads[id]) {
		struct thread *thread = threads[id] = allocate(sizeof *thread);
		thread->id = id;
		thread->vectors = allocate(VECTOR_STATE);
		if (!runs_forward)
			make_permits(&thread->permits);
		thread->native_stack = (char *)allocate(NATIVE_STACK) + NATIVE_STACK;
		while (!map_fixed(word_of(id, 0), TABLES_END))
			reply(REPLY_OUT_OF_MEMORY);
	}
	return threads[id];
}

bool has_thread(uint32_t id)
{
	return id < MOST_THREADS && threads[id];
}

/* Makes a thread's registers and streams the current ones. */
void become(struct thread *thread)
{
	if (thread == self)
		return;
	self->saved = *context;
	isa_save_vectors(self->vectors);
	swap_own_copies(self, thread);
	self = thread;
	*context = self->saved;
	isa_load_vectors(self->vectors);
	isa_set_thread_pointer(guest->thread_pointer);
}

static void enter_fiber(void (*body)(void))
{
	if (body)
		self->fiber = isa_new_fiber(self->native_stack, body);
	context->permits = (uint64_t)self->permits.table;
	context->leave = (uint64_t)isa_leave_guest;
	isa_switch(&scheduler, self->fiber);
}

void pause_thread(void)
{
	self->progress.has_guessed = false;
	isa_switch(&self->fiber, scheduler);
}

static void program_body(void)
{
	forget_pending();
	refuel();
	note_first_frame();
	start_frames();
	prepare_world();
	run_guest_from(guest->pc);
}

/* Runs the program up to its snapshot. */
void start_program(void)
{
	self = thread_by_id(0);
	prepare_streams();
	enter_fiber(program_body);
}

void take_snapshot(void)
{
	snapshot.saved = *context;
	snapshot.local = self->local;
	snapshot.clock = self->progress.clock;
	snapshot.site = self->site;
	snapshot.caller = self->caller;
	snapshot.vectors = allocate(VECTOR_STATE);
	isa_save_vectors(snapshot.vectors);
	starting_up = false;
	control->has_threads = !snapshot.has_ended;
	reset_own_copies();
	revoke_permits(&self->permits);
	for (;;)
		pause_thread();
}

void end_at_snapshot(const Record *ending)
{
	snapshot.ending = *ending;
	snapshot.has_ended = true;
	take_snapshot();
}

static void main_body(void)
{
	uint64_t permits = context->permits;
	*context = snapshot.saved;
	context->permits = permits;
	self->local = snapshot.local;
	self->site = snapshot.site;
	self->caller = snapshot.caller;
	isa_load_vectors(snapshot.vectors);
	isa_set_thread_pointer(guest->thread_pointer);
	refuel();
	prepare_alerts();
	start_frames();
	if (snapshot.has_ended)
		finish_with(snapshot.ending);
	run_guest_at_site();
}

/* A birth is too large for an event's value, so that is its hash. */
void spawn(uint32_t child, struct birth *birth)
{
	refuse_cpu_timers();
	note_birth(child);
	birth->clock = self->progress.clock;
	birth->float_controls = isa_float_controls();
	birth->inherited = self->local.task.inherited;
	uint64_t name = hash_bytes(0, birth, sizeof *birth) | 1;
	if (!map_get(&births, name))
		map_put(&births, name, (uint64_t)memcpy(allocate(sizeof *birth), birth, sizeof *birth));
	emit(&(struct event){.op = OP_SPAWN, .address = child, .value = name});
}

static void child_body(void)
{
	const struct birth *birth = (const struct birth *)map_get(&births, self->start | 1);
	if (!birth)
		broken(0, self->id);
	*guest = (Machine){0};
	context->tainted = 0;
	self->local = (struct local){.task.inherited = birth->inherited};
	self->progress.clock = MAX(self->progress.clock, birth->clock);
	self->progress.given_stack[0] = birth->stack && birth->stack_size ? birth->stack - birth->stack_size : 0;
	self->progress.given_stack[1] = birth->stack;
	isa_clear_vectors(self->vectors, birth->float_controls);
	refuel();
	prepare_alerts();
	start_frames();
	if (birth->is_clone)
		start_clone(birth);
	start_pthread(birth);
}

void run_from_snapshot(Permit *permits)
{
	reset_own_copies();
	context->permits = (uint64_t)permits;
	self->progress = (struct progress){.clock = snapshot.clock};
	isa_switch(&scheduler, isa_new_fiber(self->native_stack, main_body));
	broken(0, 0);
}

void prepare_start(struct thread *thread, value_t start)
{
	thread->start = start;
	thread->saved = (Context){.permits = context->permits, .leave = context->leave};
	thread->fiber = isa_new_fiber(thread->native_stack, child_body);
}

void switch_thread(struct thread *next)
{
	struct thread *from = self;
	become(next);
	isa_switch(&from->fiber, next->fiber);
}

/* Carries out COMMAND_RUN. */
void run_thread(void)
{
	become(thread_by_id(control->thread));
	begin_request();
	if (!control->values)
		apply_patches();
	if (!control->starts) {
		if (!self->started)
			broken(0, self->id);
		enter_fiber(NULL);
		return;
	}
	undo_changes(self);
	reset_own_copies();
	forget_pending();
	self->started = true;
	self->run++;
	self->start = from_words(control->start);
	self->progress = (struct progress){.clock = self->id ? 0 : snapshot.clock};
	enter_fiber(self->id ? child_body : main_body);
}

void restart_threads(void)
{
	for (uint32_t id = 0; id < MOST_THREADS; id++) {
		if (!threads[id])
			continue;
		threads[id]->started = false;
		undo_changes(threads[id]);
		revoke_permits(&threads[id]->permits);
	}
	restore_shared_memory();
	forget_proofs();
}

/* Inside a hook, the thread is shown at its call of the hooked function. */
void report_registers(void)
{
	control->registers = *guest;
	isa_report_vectors(control->vectors);
	control->registers.pc = guest_site();
	report_thread_name();
	if (self->site && self->site->kind == SITE_HOOK)
		control->registers.general[STACK_POINTER] += RETURN_ADDRESS_SIZE;
}

/* In a search, a thread has the same number in every execution: the controller names it by its lineage. */
uint32_t child_of(uint32_t parent, uint32_t ordinal)
{
	static struct map children;
	uint64_t lineage = (uint64_t)parent << 32 | (ordinal + 1);
	uint64_t child = map_get(&children, lineage);
	if (!child)
		child = runs_forward ? forward_new_thread() : ask(REPLY_THREAD_ID, parent, ordinal);
	if (!child)
		halt(CAUSE_THREADS, 0);
	map_put(&children, lineage, child);
	thread_by_id(child)->parent = parent;
	return child;
}
