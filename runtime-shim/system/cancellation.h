/* Whether a thread has been cancelled, and where it may act on that. */
#pragma once

#include "base/runtime.h"

bool is_cancelled(void);
NORETURN void cancel_self(void);
void cancel_if_asynchronous(void);
void test_cancel(void);
bool is_at_cancellation_point(void);
bool is_call_cancelled(void);
