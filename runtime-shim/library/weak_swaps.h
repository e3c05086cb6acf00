/* The failures without cause of a weak compare-and-swap. */
#pragma once

#include "events.h"

bool fails_without_cause(uint64_t address, uint32_t size, value_t expected, value_t desired);
/* Notes what the thread has last seen at a place. */
void remember_value(const struct event *event, value_t value);

/* True in a copy of the process that looks ahead. It tells the controller nothing, and gives its
 * events and sites to these. */
extern bool is_probing;
value_t probe_value(const struct event *event);
Record *probe_event(const struct event *event);
void probe_site(const Site *site);
/* `next` stands for what the thread was about to do. */
NORETURN void end_probe(uint64_t next);
