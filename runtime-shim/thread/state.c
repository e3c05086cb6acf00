/* The table of threads, and which of them is running. */
#include "state.h"

#include "upcalls.h"

#define NATIVE_STACK (256 << 10)

struct upcalls upcalls;
struct thread *self;
bool starting_up = true, runs_forward;

static struct thread *threads[MOST_THREADS];

struct thread *thread_by_id(uint32_t id)
{
	ASSERT(id < MOST_THREADS);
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

/* The program's instruction that is running; in a hook, the call. */
uint64_t guest_site(void)
{
	if (!self->site)
		return guest->pc;
	return self->site->kind == SITE_HOOK ? self->caller - 1 : self->site->pc;
}

/* The loader has string functions of its own, with no names to hook. They read whole vectors around a string. */
bool may_read_past_block(void)
{
	const Site *site = self->site;
	return site && site->kind == SITE_LOAD && site->size >= 16 && site->pc - settings->loader[0] < settings->loader[1];
}
