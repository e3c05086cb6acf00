/* Closes the spin loops that count their turns. */
#pragma once

#include "thread/state.h"

/* Before a read becomes an event. */
void come_to_read(const struct event *read);
/* To be called when more may have become shared. */
void forget_proofs(void);
