/* clone and exit, for programs whose thread library the controller cannot recognise. */
#include <linux/sched.h>

#include "access/access.h"
#include "births.h"
#include "events/events.h"
#include "forward/forward.h"
#include "mappings.h"
#include "thread/endings.h"
#include "thread/fibers.h"
#include "thread/prototype.h"
#include "thread/stacks.h"
#include "waiting/side_words.h"
#include "world.h"

#define THREAD_FLAGS (CLONE_VM | CLONE_FILES | CLONE_THREAD)

/* Where the stack of each of a thread's children begins. */
static uint64_t stack_word(uint32_t child)
{
	return side_word(word_of(child, 0), SIDE_OBJECT);
}

uint32_t ended_thread_with_stack(uint64_t address, uint64_t size)
{
	for (uint32_t ordinal = self->local.children; ordinal--;) {
		uint32_t child = child_of(self->id, ordinal);
		if (get(stack_word(child), 8) - address - 1 < size)
			return get(word_of(child, WORD_FINISHED), 1) ? child : NO_OWNER;
	}
	return NO_OWNER;
}

static int64_t clone(const uint64_t *arguments)
{
	uint64_t flags = arguments[0], stack = arguments[1], parent_id = arguments[2];
	uint64_t pointer = arguments[CLONE_TLS_ARGUMENT], child_id = arguments[7 - CLONE_TLS_ARGUMENT];
	if ((flags & THREAD_FLAGS) != THREAD_FLAGS)
		halt(CAUSE_SYSCALL, SYS_clone);
	if (making_prototype) {
		note_prototype_clone(stack, pointer, parent_id);
		return PROCESS_ID + MOST_THREADS;
	}
	if (starting_up)
		take_snapshot();
	uint32_t child = child_of(self->id, self->local.children++);
	struct birth birth = {.pc = self->site->operand, .is_clone = true, .registers = *guest};
	if (self->local.last_mapping[0] < stack && stack <= self->local.last_mapping[1] && self->local.last_mapping[1] - stack < BIG_PAGE)
		birth.stack = stack, birth.stack_size = stack - self->local.last_mapping[0];
	birth.clear_on_exit = flags & CLONE_CHILD_CLEARTID ? child_id : 0;
	birth.registers.pc = birth.registers.flags = birth.registers.general[RESULT_REGISTER] = 0;
	birth.registers.general[STACK_POINTER] = stack;
	if (flags & CLONE_SETTLS)
		birth.registers.thread_pointer = pointer;
	if (flags & CLONE_PARENT_SETTID)
		put(parent_id, 4, PROCESS_ID + child);
	if (flags & CLONE_CHILD_SETTID)
		put(child_id, 4, PROCESS_ID + child);
	thread_by_id(child);
	if (!runs_forward)
		put(stack_word(child), 8, stack);
	spawn(child, &birth);
	return PROCESS_ID + child;
}

int64_t task_syscall(uint64_t number, const uint64_t *arguments)
{
	switch (number) {
	case SYS_clone:
		return clone(arguments);
	case SYS_sched_yield:
		if (runs_forward)
			forward_yield();
		return 0;
	case SYS_set_tid_address:
		self->local.clear_on_exit = arguments[0];
		return PROCESS_ID + self->id;
	case SYS_exit:
		if (starting_up)
			finish(OP_EXIT, (uint8_t)arguments[0], 0);
		put(word_of(self->id, WORD_FINISHED), 1, 1);
		if (self->local.clear_on_exit) {
			release(self->local.clear_on_exit, 4, 0, LABEL_INTERNAL);
			wake_joiner(self->local.clear_on_exit);
		}
		finish(OP_END, 0, 0);
	case SYS_exit_group:
		finish(OP_EXIT, (uint8_t)arguments[0], 0);
	default:
		return NOT_EMULATED;
	}
}
