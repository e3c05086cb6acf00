/* Each thread's list of the locks that it holds. */
#pragma once

#include "base/runtime.h"

/* Added to the address of a spin lock, which may have been unlocked by another thread since. */
#define AS_SPINLOCK (BIT(62) + 3)

uint64_t held_entry(uint32_t index);
/* A lock that is held several times is listed as often. */
uint32_t times_held(uint64_t lock);
void add_held(uint64_t lock);
void remove_held(uint64_t lock);
/* For memory that is about to be freed. */
void check_none_held(uint64_t address, uint64_t size);
