/* The only ways from a layer to one above it.
 *
 * Any layer may meet something that ends the thread, and a wait, a fault or a hook may have to run the
 * program's own code. dispatch/main.c fills in this table. */
#pragma once

#include "base/runtime.h"

extern struct upcalls {
	/* Makes the thread's last event. */
	NORETURN void (*finish)(Record ending);
	/* Runs the program's handler of a fault, if it has one, and then fails. */
	NORETURN void (*crash)(uint64_t signal, uint64_t address);
	/* Runs the clean-up handlers of a cancelled thread, and ends it. */
	NORETURN void (*exit_thread)(uint64_t result, bool can_unwind);
	/* Calls a function of the program, and leaves the registers as they were. */
	uint64_t (*call)(uint64_t function, uint64_t first, uint64_t second, uint64_t third);
	/* Enters a function as if the hooked one had been it, or the instruction a call of it, so that an
	 * unwinder sees the real caller. */
	NORETURN void (*call_in_place)(uint64_t function, uint64_t first, uint64_t second);
	/* The body of a thread's fiber. */
	void (*start_thread)(void);
} upcalls;
