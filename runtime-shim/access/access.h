/* Accesses to the program's memory, by its instructions or on its behalf. Each is an event if its
 * bytes are shared, and acts on memory directly otherwise. */
#pragma once

#include "search/guards.h"
#include "thread/state.h"

/* How the shim makes an access. */
struct how {
	uint8_t order, traits, label;
	/* Whether a fence has been logged for it, so that it need not be an event just to order others. */
	bool is_fenced;
	/* Whether it is an atomic access of the thread library that waits for nothing, as `mov` does not. */
	bool is_light;
	struct taint on_address;
};

/* The program's own data, as a string function or a system call treats it. */
#define PLAINLY ((struct how){.order = ORDER_PLAIN, .traits = BIT(TRAIT_BULK)})
/* The state of the C library or the kernel, which is never the user's race. */
#define INTERNALLY ((struct how){.order = ORDER_RELAXED, .label = LABEL_INTERNAL})
#define SYNC(order_, label_) ((struct how){.order = (order_), .traits = BIT(TRAIT_SYNC), .label = (label_)})
#define LIGHTLY(order_, label_) ((struct how){.order = (order_), .label = (label_), .is_light = true})

/* The result's dependencies go to `taint`, or count as branched on if that is null. */
value_t load(uint64_t address, uint32_t size, struct how how, struct taint *taint);
void store(uint64_t address, uint32_t size, value_t value, struct how how, struct taint taint);

/* An atomic update: `reserve`, perhaps `wait_for_change`, then `commit` or `abandon`. */
struct update {
	uint64_t address;
	uint32_t size;
	struct how how;
	bool is_shared;
	value_t value;
	struct taint taint;
};
struct update reserve(uint64_t address, uint32_t size, struct how how, value_t expected, struct taint on_expected);
void wait_for_change(struct update *update);
/* Says false, with the update still open, if the deadline may have come first. The caller then
 * abandons the update and calls `time_out`. */
bool wait_until(struct update *update, uint64_t deadline);
void commit(struct update *update, value_t value, struct taint taint);
void abandon(struct update *update, uint8_t order);

static inline uint64_t get(uint64_t address, uint32_t size)
{
	return load(address, size, INTERNALLY, NULL);
}

static inline void put(uint64_t address, uint32_t size, uint64_t value)
{
	store(address, size, value, INTERNALLY, (struct taint){0});
}

/* Starts an update of a lock word or the like, which may go on to wait. */
static inline struct update examine(uint64_t address, uint32_t size, uint8_t order, uint8_t label)
{
	struct how how = SYNC(order, label);
	how.traits |= BIT(TRAIT_MAY_WAIT);
	return reserve(address, size, how, 0, (struct taint){0});
}

static inline void settle(struct update *update, uint64_t value)
{
	commit(update, value, (struct taint){0});
}

static inline void release(uint64_t address, uint32_t size, uint64_t value, uint8_t label)
{
	store(address, size, value, SYNC(ORDER_RELEASE, label), (struct taint){0});
}

void check_guards(uint64_t address, uint64_t size, bool writes);

static inline void check_protection(uint64_t address, uint64_t size, bool writes)
{
	if (has_guarded_pages)
		check_guards(address, size, writes);
}

/* bulk.c. The last two copy between the program's memory and the shim's. */
void move_bytes(uint64_t to, uint64_t from, uint64_t size, struct how to_how, struct how from_how);
void fill_bytes(uint64_t to, uint8_t byte, uint64_t size, struct how how);
void read_bytes(void *to, uint64_t from, uint64_t size, struct how how);
void write_bytes(uint64_t to, const void *from, uint64_t size, struct how how);
/* For the stores of one x86 string operation, which keep their order with others but not among
 * themselves. The second comes after the last of them. */
struct how unordered(struct how how);
void end_unordered(void);
