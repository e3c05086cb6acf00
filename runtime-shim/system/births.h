/* Passes on to a new thread how it is to start. */
#pragma once

#include "thread/task.h"

/* How a thread starts: in a function, or if it is cloned, with its parent's registers. */
struct birth {
	uint64_t pc, argument, stack, stack_size, returns_int, clock;
	uint64_t is_clone, clear_on_exit, float_controls;
	struct inherited inherited;
	RegisterFile registers;
};

void spawn(uint32_t child, struct birth *birth);
const struct birth *birth_named(uint64_t name);
