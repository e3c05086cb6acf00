/* Finds the endless loops that make no event. */
#pragma once

#include "base/runtime.h"

void refuel(void);
/* Called at a backward or indirect jump once the fuel is gone. No event has happened since
 * `refuel`. The first kind is the better place to report, being in the loop itself. */
void search_check_fuel(bool is_indirect);
