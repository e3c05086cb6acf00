/* Lets a thread go on beyond the values that it was given, in the search that merges states. */
#pragma once

#include "thread/lines.h"
#include "thread/state.h"

/* Sets what a read of some shared bytes is expected to receive. */
void expect_value(uint64_t address, uint32_t size, value_t value);
/* For bytes that have just become shared. */
void expect_as_they_are(uint64_t line, uint64_t bytes);
value_t expected_value(uint64_t address, uint32_t size);
/* Whether the controller may not know yet where a value takes a thread from a state. */
bool is_new_way(const struct event *event, value_t identity, value_t value);
void forget_ways(void);
