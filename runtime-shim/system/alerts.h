/* How one thread gets another's attention, for a signal or to cancel it. */
#pragma once

#include "thread/state.h"

/* Comes at the start of each run of a thread. */
void prepare_alerts(void);
void alert(uint32_t thread, enum alert alert);
/* Clears the alert, and has the thread look for signals at the end of this call. */
void accept_signals(void);
/* Those of a set that have come. In a forward run this makes no event. */
uint32_t alerts_among(uint32_t set, bool is_waiting);

/* interruptions.c: the places where a running thread acts on them. */
void before_call(void);
/* For a call that no handler interrupts, but that may be all that a loop does. */
void skip_to_timer(void);
void before_access(const Site *site, uint64_t address);
/* Says whether it has made an event. */
bool during_loop(void);
/* For a loop that does nothing at all. Returns if nothing could interrupt it. */
void idle_for_ever(void);
