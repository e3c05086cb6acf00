/* Numbers a thread's events and writes them for the controller. */
#pragma once

#include "thread/state.h"

/* An event that has its number. */
struct logged {
	struct event event;
	uint64_t site, state, call;
	uint32_t branches, branches_before, number;
};

/* What is left of the controller's request. */
extern uint32_t values_left;
/* The events since those ran out. */
extern uint32_t events_ahead;

/* What the request's `known` and `guess_until` are compared with. */
uint32_t events_counted(void);

/* Says that a wait, to which so many of the latest events belong, has taken this long. */
#define TIME_MARK(duration, events) \
	((struct event){.op = OP_FENCE, .order = ORDER_RELAXED, .label = LABEL_INTERNAL, .address = (events), .value = (duration)})

/* Gives the event its number, and pauses here if the controller wants to see the thread. */
struct logged number_event(const struct event *event, uint64_t state);
Record *write_record(const struct logged *logged, uint32_t text);
/* A thread that only writes would never pause, so its run ends at some point after the request. */
void limit_run(void);
/* Logs what is due before any further event: sleeps, and the end of an exclusive load's update. */
void log_overdue(void);
/* Logs an event that the program has not asked for, in the midst of whatever the thread is doing. */
void emit_unasked(const struct event *event);
