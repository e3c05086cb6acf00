/* Names a thread's state for the search that merges states. */
#pragma once

#include "base/runtime.h"

static inline bool is_identifying(void)
{
	return control->inspect == INSPECT_AT_PAUSE;
}

/* At every event. */
void watch_identity(void);
value_t identity(void);
