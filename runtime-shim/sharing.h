/* Discovers which bytes threads share. */
#pragma once

#include "thread.h"

/* Masks have one bit for each byte of the line. */
struct line {
	uint64_t address;
	uint64_t shared;
	/* Freed before the snapshot. */
	uint64_t dead;
	/* A field that the shim keeps up only if the program reads it. */
	uint64_t watched;
	/* Touched by another thread than the one whose stack it is. */
	uint64_t lent;
	bool has_initial, is_writable;
	struct claim *claims;
	struct line *next_shared;
	uint8_t initial[LINE];
};

/* All that one thread has done to one line, in any run. */
struct claim {
	struct line *line;
	struct claim *next, *next_changed, *next_hot;
	uint64_t read, written;
	/* Touched by a handler that may interrupt the thread anywhere. */
	uint64_t handled;
	/* In its current run. */
	uint64_t freed, tainted;
	struct taint *taints;
	uint32_t thread;
	/* Kept by changes.c. */
	bool is_listed, is_hot;
	uint8_t idle;
	uint64_t sums[2];
};

/* An access that shares is an event in a search, and one that is atomic in a forward run. */
enum touch { TOUCH_READ, TOUCH_WRITE, TOUCH_SHARE = 2, TOUCH_HEADER = 4, TOUCH_ATOMIC = 8, TOUCH_INTERNAL = 16 };

/* Notes an access, and says whether it is an event. It does not return if the access faults. */
bool touch(uint64_t address, uint64_t size, enum touch how);
/* Notes an access within one line, if it needs no event and holds no dependency. */
bool is_direct(uint64_t address, uint64_t size, bool writes);
/* How many bytes from an address on, within its line, are sure to be read directly. */
uint64_t directly_readable(uint64_t address);
void check_mapped(uint64_t address, bool writes);
NORETURN void fault_at(uint64_t address);
uint64_t freed_at_startup(uint64_t line_address);
/* Marks a range as freed or as in use again, and says whether any of it is shared. */
bool set_freed(uint64_t address, uint64_t size, bool freed);
/* The same for only those lines of a range that some thread uses, which may be read-only.
 * It leaves out the lines that no thread uses but `except_of`. */
bool set_used_lines_freed(uint64_t address, uint64_t size, bool freed, uint32_t except_of);
/* The thread has acted on the lines of a range that were known to be written, or if `is_for_reads` to be
 * used at all. The search starts again if there turn out to be more. */
void watch_for_more_lines(uint64_t address, uint64_t size, bool is_for_reads);
/* The bytes of a line of some stack that are lent or shared; and how its own thread frees them. */
uint64_t lent_bytes(uint64_t line_address);
void free_lent(uint64_t line_address, uint64_t bytes);
/* Whether the controller has found that the instruction synchronises, though it is an ordinary one. */
bool is_synchronising(uint64_t pc);
bool was_written(uint64_t line_address);
bool may_read_past_block(void);
/* Whether a byte is shared, without touching it. */
bool is_known_as_shared(uint64_t address);
/* The same for a field of 4 bytes, which becomes shared once the program reads just that. */
bool is_looked_at(uint64_t address);
struct claim *own_claim(uint64_t address);
void share_line(uint64_t address, uint64_t bytes);

struct taint memory_taint(uint64_t address, uint64_t size);
void set_memory_taint(uint64_t address, uint64_t size, struct taint taint);

void restore_shared_memory(void);

/* Expands the low 8 bits of a mask to bytes. */
static inline uint64_t byte_mask(uint64_t bits)
{
	uint64_t spread = ((bits & 0xff) * 0x0101010101010101) & 0x8040201008040201;
	return (((spread + 0x7f7f7f7f7f7f7f7f) >> 7) & 0x0101010101010101) * 0xff;
}

static inline value_t peek(uint64_t address, uint32_t size)
{
	value_t value = 0;
	if (size == 4)
		return *(const uint32_t *)address;
	if (size == 8)
		return *(const uint64_t *)address;
	memcpy(&value, (const void *)address, size);
	return value;
}

/* Memory that is never written may be read-only, and then holds the value already. */
static inline void poke(uint64_t address, uint32_t size, value_t value)
{
	if (peek(address, size) != value)
		memcpy((void *)address, &value, size);
}
