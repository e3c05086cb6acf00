/* How one thread gets another's attention, for a signal or to cancel it. */
#pragma once

#include "access.h"

enum alert { ALERT_SIGNAL = 1, ALERT_CANCEL = 2 };

/* Comes at the start of each run of a thread. */
void prepare_alerts(void);
void alert(uint32_t thread, enum alert alert);
void clear_alert(enum alert alert);
/* Those of a set that the search has to look for. */
static inline uint32_t possible_alerts(uint32_t set)
{
	return self->progress.possible_alerts & set;
}
/* Those of a set that have come. In a forward run this makes no event. */
uint32_t alerts_among(uint32_t set, bool is_waiting);

/* interruptions.c: the places where a running thread acts on them. */
static inline bool is_interruptible(void)
{
	return self->progress.possible_alerts | self->alerts | self->local.task.inherited.awaits_timer;
}
void before_call(void);
void before_access(const Site *site, uint64_t address);
/* Says whether it has made an event. */
bool during_loop(void);
/* For a loop that does nothing at all. Returns if nothing could interrupt it. */
void idle_for_ever(void);
void accept_signals(void);
