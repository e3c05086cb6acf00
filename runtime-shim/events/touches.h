/* Asks the driver whether an access is an event, and what a value depends on. */
#pragma once

#include "thread/state.h"

/* Notes an access, and says whether it is an event. It does not return if the access faults. */
bool touch(uint64_t address, uint64_t size, enum touch how);
/* Notes an access within one line, if it needs no event and holds no dependency. */
bool is_direct(uint64_t address, uint64_t size, bool writes);
struct taint memory_taint(uint64_t address, uint64_t size);
void set_memory_taint(uint64_t address, uint64_t size, struct taint taint);
/* How many bytes from an address on, within its line, are sure to be read directly. */
uint64_t directly_readable(uint64_t address);
/* Marks a range as freed or as in use again, and says whether any of it is shared. */
bool set_freed(uint64_t address, uint64_t size, bool freed);
struct taint taint_of_read(uint32_t event, struct taint memory);
