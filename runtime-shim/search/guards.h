/* Which pages are guarded. */
#pragma once

#include "base/runtime.h"

extern bool has_guarded_pages;

uint64_t protection_of(uint64_t address);
bool is_protection(uint64_t address);
bool is_guarded(uint64_t address);
