/* A thread's events, and the values that they receive. Both drivers supply these: the search logs
 * each event for the controller, and a forward run performs it. */
#pragma once

#include "thread.h"

struct event {
	uint8_t op, order, traits, label;
	uint32_t size;
	uint64_t address;
	value_t value;
	struct taint on_address, on_data;
};

void begin_request(void);
void apply_patches(void);

void emit(const struct event *event);
/* Logs an event that the program has not asked for, in the midst of whatever the thread is doing. */
void emit_unasked(const struct event *event);
/* Logs a store whose value is in memory once the program's instruction has run. */
void emit_later(const struct event *event);
void flush_pending(void);
void forget_pending(void);
/* Logs an event and returns its value. */
value_t receive(const struct event *event);
/* The thread cannot go on with what it has just received. Gives it another value, or says false if
 * the deadline may have come first. */
#define NO_DEADLINE UINT64_MAX
bool receive_again(value_t *value, uint64_t deadline);
/* Has the program's instruction find this value in memory. */
void show_value(uint64_t address, uint32_t size, value_t value);
void emit_output(uint8_t label, const void *text, uint32_t size);

void fence(uint8_t order);
/* Tells a search that a wait, to which so many of the latest events belong, has taken this long. */
void mark_time(uint64_t duration, uint32_t events);
uint32_t choose(uint32_t count);

NORETURN void finish(uint8_t op, value_t value, uint64_t address);
NORETURN void finish_with(Record ending);
NORETURN void fail(uint32_t cause, uint64_t address);
NORETURN void halt(uint32_t cause, uint64_t detail);

/* taint.c. All of it does nothing unless dependencies are tracked. */
struct taint taint_union(struct taint one, struct taint other);
struct taint taint_of_read(uint32_t event, struct taint memory);
struct taint taint_of(uint64_t registers);
void set_taint(uint64_t registers, struct taint taint);
void note_private_store(struct taint taint);
void branch_on(struct taint taint);
void apply_flows(const Site *site);
uint32_t list_reads(uint32_t set, uint32_t without, uint32_t *out);
