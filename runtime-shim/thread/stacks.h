/* Which part of a thread's stack is alive, and whose stack a thread is running on. */
#pragma once

#include "state.h"

#define NO_OWNER UINT32_MAX

/* The thread whose stack or static thread-local storage an address is in. */
static inline uint32_t owner_of_stack(uint64_t address)
{
	uint64_t thread = (address - THREADS_BASE) / THREAD_STRIDE;
	if (thread && thread < MOST_THREADS && address % THREAD_STRIDE < THREAD_STACK_END)
		return thread;
	return is_main_stack(address) ? 0 : NO_OWNER;
}

void note_first_frame(void);
bool is_on_own_stack(const struct thread *thread, uint64_t pointer);
/* How far below the stack pointer the running code may keep data. */
uint64_t red_zone_of(const struct thread *thread);
/* Below this address nothing in the thread's own stack is in use; 0 if that is not known. */
uint64_t lowest_in_use(const struct thread *thread);
/* Where the running thread's stack lies, be it the usual one or one that the program gave it. */
struct own_stack {
	uint64_t start, end, lowest_in_use;
};
struct own_stack own_stack(void);
/* The bytes of a line that went with a thread that has ended. */
uint64_t lost_with_thread(uint32_t thread, uint64_t line);
/* The bytes of a line that have died with a frame of another thread, or with that thread. */
uint64_t dead_in_other_stack(uint64_t line);
NORETURN void fail_on_dead_stack(uint64_t address);
/* While a handler runs: whether an address is outside its own frames. */
bool is_seen_by_handler(uint64_t address);
