/* The lifetimes of a thread's frames, as events of a search. */
#pragma once

#include "thread/state.h"

void start_frames(void);
void follow_frames(const struct event *event);
void end_frame(void);
void keep_frames(uint64_t from);
void end_all_frames(void);
/* Whether the thread may be running frames that another thread began. */
bool may_be_on_a_fiber(void);
void switch_stacks(uint64_t from);
/* The thread has no more use for its stack. */
void leave_stack(void);
