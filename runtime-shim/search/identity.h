/* Names a thread's state for the search that merges states. */
#pragma once

#include "base/runtime.h"

static inline bool is_identifying(void)
{
	return control->inspect == INSPECT_AT_PAUSE;
}

/* At every event, and at the event for which the thread pauses. */
void watch_identity(void);
void report_identity(void);
