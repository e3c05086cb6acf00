/* The state of the timers that send signals. */
#pragma once

#include "signals.h"

#define MOST_TIMERS 64
/* The three of setitimer come last, and alarm has the first of them. */
#define INTERVAL_TIMERS (MOST_TIMERS - 3)
#define REAL_TIMER (INTERVAL_TIMERS + ITIMER_REAL)

struct timer {
	struct countdown countdown;
	/* With no number, it sends nothing. */
	struct signal signal;
	uint32_t thread, last_overrun;
	int32_t clock;
};

/* The sets are of timers: those that exist, and those that will send a signal. */
struct timers {
	uint64_t lock, made, armed;
	struct timer all[MOST_TIMERS];
};
#define timers AREA(struct timers, AREA_TIMERS)
