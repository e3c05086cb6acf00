/* Discovers which bytes threads share. */
#pragma once

#include "thread/state.h"

/* `set_freed` for only those lines of a range that some thread uses, which may be read-only.
 * It leaves out the lines that no thread uses but `except_of`. */
bool set_used_lines_freed(uint64_t address, uint64_t size, bool freed, uint32_t except_of);
/* The thread has acted on the lines of a range that were known to be written, or if `is_for_reads` to be
 * used at all. The search starts again if there turn out to be more. */
void watch_for_more_lines(uint64_t address, uint64_t size, bool is_for_reads);
/* How a thread frees the lent bytes of its own stack. */
void free_lent(uint64_t line_address, uint64_t bytes);
/* Whether the controller has found that the instruction synchronises, though it is an ordinary one. */
bool is_synchronising(uint64_t pc);
/* Whether a field of 4 bytes is shared, which it becomes once the program reads just that. */
bool is_looked_at(uint64_t address);
void share_line(uint64_t address, uint64_t bytes);

void restore_shared_memory(void);

/* For each thread, the range of lines that the lent bytes of its stack lie in. */
extern struct range {
	uint64_t start, end;
} lent_lines[MOST_THREADS];

void note_lent(uint64_t line);

/* The primitives of events/touches.h. */
bool search_touch(uint64_t address, uint64_t size, enum touch how);
bool search_is_direct(uint64_t address, uint64_t size, bool writes);
bool search_set_freed(uint64_t address, uint64_t size, bool freed);
struct taint search_memory_taint(uint64_t address, uint64_t size);
void search_set_memory_taint(uint64_t address, uint64_t size, struct taint taint);
