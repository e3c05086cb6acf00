/* The program's threads as fibers on one kernel thread, and the snapshot that the main one starts from. */
#pragma once

#include "state.h"

void become(struct thread *thread);
void enter_fiber(void (*body)(void));
void pause_thread(void);
NORETURN void take_snapshot(void);
NORETURN void end_at_snapshot(const Record *ending);
void restart_progress(void);
/* Returns how the program has ended, if it did so during start-up. */
const Record *return_to_snapshot(void);
/* For a forward run, in which threads go on from one another. */
NORETURN void run_from_snapshot(Permit *permits);
void prepare_start(struct thread *thread, value_t start);
void switch_thread(struct thread *next);
