/* A thread's events, and the values that they receive. Both drivers supply these: the search logs
 * each event for the controller, and a forward run performs it. */
#pragma once

#include "thread/state.h"

void emit(const struct event *event);
/* Logs a store whose value is in memory once the program's instruction has run. */
void emit_later(const struct event *event);
void flush_pending(void);
/* Logs an event and returns its value. */
value_t receive(const struct event *event);
/* The thread cannot go on with what it has just received. Gives it another value, or says false if
 * the deadline may have come first. */
bool receive_again(value_t *value, uint64_t deadline);
/* Has the program's instruction find this value in memory. */
void show_value(uint64_t address, uint32_t size, value_t value);
void emit_output(uint8_t label, const void *text, uint32_t size);

void fence(uint8_t order);
/* Tells a search that a wait, to which so many of the latest events belong, has taken this long. */
void mark_time(uint64_t duration, uint32_t events);
uint32_t choose(uint32_t count);

NORETURN void finish_with(Record ending);

uint32_t child_of(uint32_t parent, uint32_t ordinal);
void check_fuel(bool is_indirect);
