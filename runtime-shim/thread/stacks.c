/* Which part of a thread's stack is alive.
 *
 * What lies below the stack pointer is dead, unless the program has moved that pointer to another
 * stack, which may well be an array further up in the same one. A context switch cannot be told from a
 * `longjmp`, so after either the frames that were left count as suspended, and stay alive. */
#include "stacks.h"

#include <signal.h>

#include "endings.h"
#include "prototype.h"

/* The main thread's frames end here. Its arguments and environment follow, and never die. */
static uint64_t first_frame;

/* The loader passes the arguments to an initialiser, and a static program starts just below them. */
void note_first_frame(void)
{
	first_frame = settings->entry_offset ? guest->general[STACK_POINTER] : argument(1) - sizeof(uint64_t);
}

bool is_on_own_stack(const struct thread *thread, uint64_t pointer)
{
	const struct task *task = &thread->local.task;
	return owner_of_stack(pointer) == thread->id && pointer - task->signal_stack >= task->signal_stack_size;
}

uint64_t red_zone_of(const struct thread *thread)
{
	return thread->site && thread->site->kind == SITE_HOOK ? 0 : RED_ZONE;
}

uint64_t lowest_in_use(const struct thread *thread)
{
	uint64_t pointer = (thread == self ? guest : &thread->saved.machine)->general[STACK_POINTER];
	uint64_t suspended = thread->local.suspended_stack;
	if (is_on_own_stack(thread, pointer))
		return MIN(pointer - red_zone_of(thread), suspended ?: UINT64_MAX);
	/* A handler gets to its stack without a switch, so nothing tells where it came from. */
	return thread->local.task.signal_frame ? 0 : suspended;
}

struct own_stack own_stack(void)
{
	uint64_t pointer = guest->general[STACK_POINTER], start = self->progress.given_stack[0], end = self->progress.given_stack[1];
	if (!self->id)
		return (struct own_stack){main_stack_limit(), main_stack_start() + BIG_PAGE, lowest_in_use(self)};
	if (!start)
		return (struct own_stack){region_of(self->id), region_of(self->id) + THREAD_STACK_END, lowest_in_use(self)};
	bool is_plain = start <= pointer && pointer <= end && !self->local.has_switched && !self->local.task.signal_frame;
	return (struct own_stack){start, end, is_plain ? pointer - red_zone_of(self) : 0};
}

uint64_t lost_with_thread(uint32_t thread, uint64_t line)
{
	uint64_t start, end;
	if (!thread)
		return bytes_between(line, 0, first_frame);
	find_descriptor(thread, &start, &end);
	return ~bytes_between(line, start, end);
}

uint64_t dead_in_other_stack(uint64_t line)
{
	uint32_t id = owner_of_stack(line);
	if (id == NO_OWNER || id == self->id || !has_thread(id))
		return 0;
	const struct thread *owner = thread_by_id(id);
	return owner->local.has_left_stack ? lost_with_thread(id, line) : bytes_between(line, 0, lowest_in_use(owner));
}

void fail_on_dead_stack(uint64_t address)
{
	uint32_t owner = owner_of_stack(address);
	finish(OP_FAIL, (value_t)(owner << 1 | thread_by_id(owner)->local.has_left_stack) << 64 | CAUSE_USE_AFTER_RETURN, address);
}

bool is_seen_by_handler(uint64_t address)
{
	uint64_t low = guest->general[STACK_POINTER] - RED_ZONE - LINE;
	uint64_t high = this_task->signal_frame + sizeof(siginfo_t) + sizeof(ucontext_t);
	return low < high && address - low >= high - low;
}
