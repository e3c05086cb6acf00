/* The program's threads as fibers on one kernel thread, and the snapshot that the main one starts from. */
#include "fibers.h"

#include "own_copies.h"
#include "upcalls.h"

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

void enter_fiber(void (*body)(void))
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

void take_snapshot(void)
{
	ASSERT(starting_up && !self->id);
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

void restart_progress(void)
{
	self->progress = (struct progress){.clock = self->id ? 0 : snapshot.clock};
}

const Record *return_to_snapshot(void)
{
	uint64_t permits = context->permits;
	*context = snapshot.saved;
	context->permits = permits;
	self->local = snapshot.local;
	self->site = snapshot.site;
	self->caller = snapshot.caller;
	isa_load_vectors(snapshot.vectors);
	isa_set_thread_pointer(guest->thread_pointer);
	return snapshot.has_ended ? &snapshot.ending : NULL;
}

void run_from_snapshot(Permit *permits)
{
	reset_own_copies();
	context->permits = (uint64_t)permits;
	restart_progress();
	isa_switch(&scheduler, isa_new_fiber(self->native_stack, upcalls.start_thread));
	broken(0, 0);
}

void prepare_start(struct thread *thread, value_t start)
{
	thread->start = start;
	thread->saved = (Context){.permits = context->permits, .leave = context->leave};
	thread->fiber = isa_new_fiber(thread->native_stack, upcalls.start_thread);
}

void switch_thread(struct thread *next)
{
	struct thread *from = self;
	become(next);
	isa_switch(&from->fiber, next->fiber);
}
