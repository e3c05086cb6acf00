/* Sends each hooked function to its family. */
#pragma once

#include "base/runtime.h"

/* Returns false to let the function's own code run after all. */
bool run_hook(const Site *site, uint64_t *result);
