/* What the modelled kernel keeps for each thread. It is reset and hashed with the thread. */
#pragma once

#include "runtime.h"

struct task {
	/* Copied from the parent when the thread is made. */
	struct inherited {
		uint64_t blocked_signals;
	} inherited;
};
