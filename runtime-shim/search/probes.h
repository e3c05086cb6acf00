/* Probes: copies of the process that look ahead from a weak compare-and-swap (library/weak_swaps.c). */
#pragma once

#include "thread/state.h"

/* Where a probe has ended, and after how many tries. */
struct outcome {
	uint64_t state;
	uint32_t tries;
	bool has_succeeded;
	/* Whether it made its last two tries in the same state. */
	bool is_in_idle_lap;
};

/* True in a copy of the process that looks ahead. It tells the controller nothing, and gives its
 * events and sites to these. */
extern bool is_probing;

/* Notes what the thread has last seen at a place. */
void remember_value(const struct event *event, value_t value);
/* `next` stands for what the thread was about to do. */
NORETURN void end_probe(uint64_t next);
value_t probe_value(const struct event *event);
Record *probe_event(const struct event *event);
void probe_site(const Site *site);
/* In the copy, it returns with `is_probing` set. */
struct outcome look_ahead(uint64_t address, uint32_t failures);
bool fails_in_probe(const struct event *swap, value_t desired);
