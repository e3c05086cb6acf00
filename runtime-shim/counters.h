/* Closes the spin loops that count their turns. */
#pragma once

#include "events.h"

/* Before a read becomes an event, and for each event that is logged. */
void come_to_read(const struct event *read);
void add_read_to_lap(value_t value);
void add_event_to_lap(const struct event *event);
/* What this remembers of the thread, as far as it steers the thread. */
uint64_t hash_lap(uint64_t seed);
/* To be called when more may have become shared. */
void forget_proofs(void);
