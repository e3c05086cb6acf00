/* Vector clocks, two in one.
 *
 * `ordered` is happens-before by the model's releases and acquires. `observed` adds an edge from
 * every store to its readers, which makes it the schedulable happens-before of Mathur, Kini and
 * Viswanathan: two accesses that it does not order can be made adjacent without changing what any
 * earlier load reads, so they race in some execution. Under `sc` and `tso` the two are the same.
 *
 * Wherever an edge is in doubt it is added. That can hide a race from one run, and never makes one up. */
#pragma once

#include "base/runtime.h"

struct clock {
	struct times {
		uint32_t ordered, observed;
	} *of;
	uint32_t width;
};

void widen_clock(struct clock *clock, uint32_t width);
void clear_clock(struct clock *clock);

static inline struct times time_in(const struct clock *clock, uint32_t thread)
{
	return thread < clock->width ? clock->of[thread] : (struct times){0};
}

static inline void join_clock(struct clock *into, const struct clock *from, bool orders)
{
	if (into->width < from->width)
		widen_clock(into, from->width);
	for (uint32_t i = 0; i < from->width; i++) {
		into->of[i].observed = MAX(into->of[i].observed, from->of[i].observed);
		if (orders)
			into->of[i].ordered = MAX(into->of[i].ordered, from->of[i].ordered);
	}
}
