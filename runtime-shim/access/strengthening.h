/* The stronger orders and added fences that `--fix` tries out. */
#pragma once

#include "thread/state.h"

/* Handles a `SITE_FENCE`, which is the program's own fence or a bound of a changed operation. */
void fence_site(const Site *site);
/* Makes a fence of the program's, with the order that it has been given. */
void program_fence(uint8_t order);

uint8_t look_up_order(uint8_t compiled, bool on_failure);

/* The order that the access being made has been given, else the one that it was compiled with. */
static inline uint8_t given_order(uint8_t compiled)
{
	return self->local.operation ? look_up_order(compiled, false) : compiled;
}

static inline uint8_t given_failure_order(uint8_t compiled)
{
	return self->local.operation ? look_up_order(compiled, true) : compiled;
}
