/* Hashes of a thread's state. */
#pragma once

#include "state.h"

uint64_t live_registers(void);
uint64_t quick_state(void);
value_t fingerprint(void);
/* Leaves out memory. */
uint64_t state_of_registers(void);
uint64_t state_at_read(bool *repeats);
/* Says whether a state is among the recent ones, and adds it. */
bool recurs(struct recent *recent, uint64_t state);
