/* What is known of each line of memory: who has touched which bytes, and which are shared. */
#pragma once

#include "base/runtime.h"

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

/* Both are by the last address of a line. The second has the bytes to be shared once their line is
 * there: another thread's run maps it before any access. */
extern struct map known_lines, awaited_lines;

struct line *find_line(uint64_t address);
struct line *make_line(uint64_t address);
struct claim *own_claim(uint64_t address);
uint64_t shared_bytes(uint64_t address);
/* Whether a byte is shared, without touching it. */
bool is_known_as_shared(uint64_t address);
/* The bytes of a line of some stack that are lent or shared. */
uint64_t lent_bytes(uint64_t line_address);
uint64_t freed_at_startup(uint64_t line_address);
bool was_written(uint64_t line_address);
