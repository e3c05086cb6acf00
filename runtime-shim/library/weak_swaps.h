/* The failures without cause of a weak compare-and-swap. */
#pragma once

#include "base/runtime.h"

bool fails_without_cause(uint64_t address, uint32_t size, value_t expected, value_t desired);
