/* What the modelled kernel keeps for each thread. It is reset and hashed with the thread. */
#pragma once

#include "base/runtime.h"

enum attribute { ATTRIBUTE_AFFINITY, ATTRIBUTE_SCHEDULE, ATTRIBUTE_NAME, ATTRIBUTE_SLACK, ATTRIBUTES };

struct task {
	/* Copied from the parent when the thread is made. */
	struct inherited {
		uint64_t blocked_signals;
		/* Whether a timer is armed that could interrupt it. */
		uint64_t awaits_timer;
		uint64_t attributes[ATTRIBUTES][2];
	} inherited;
	/* The kernel's locks that it holds, and their words, to let go of if it meets a bad address. */
	struct held {
		uint64_t *word, value;
	} held[6];
	/* Made at first use, and used by every later call. */
	struct watch *watches, *last_watch;
	uint64_t scratch;
	/* The mask to go back to, while a call waits under another. */
	uint64_t saved_mask;
	/* What the main thread has come to block during this call. */
	uint64_t newly_blocked;
	uint64_t signal_stack, signal_stack_size;
	/* The frame of the innermost handler that is running, and the mask that it interrupted. */
	uint64_t signal_frame, interrupted_mask;
	/* In a search, a hash of the registers that the handlers have interrupted, which only the shim keeps. */
	uint64_t interrupted_state;
	/* Tells the laps of a loop apart while a timer could end it. */
	uint64_t timer_looks;
	uint32_t call, held_count, announced_children;
	/* How often it has read another thread's state in /proc. */
	uint8_t looks_at_others;
	bool has_saved_mask;
	/* Whether a signal may have become deliverable during this call. */
	bool may_have_signal;
};
