/* The history of accesses to each byte, after Flanagan and Freund's FastTrack.
 *
 * A line keeps the last write to each byte, and the reads since that no later read is ordered after.
 * A permit opens the bytes whose history is all ordered before the running thread. Translated code
 * notes which of them it touches, and that is folded into the history whenever the thread's epoch
 * ends or another thread runs. So an access that is not ordered always reaches the shim before it
 * is made. */
#pragma once

#include "runner.h"

struct mark {
	struct mark *next;
	/* Those read, then those written. */
	uint64_t bytes[2];
	struct origin origin;
};

/* Bytes that an event has written or waits on. It lasts until an ordinary store overwrites them. */
struct cell {
	struct cell *next;
	uint64_t bytes;
	/* What its writers pass on, and for a read-write lock what its readers pass to writers. */
	struct clock clock, readers;
	struct origin writer;
	/* The value before the last store, which memory held from `earlier_stamp` up to `stamp`. */
	value_t earlier;
	uint32_t earlier_stamp, stamp;
	/* The threads, modulo 64, that have read or made the last store. */
	uint64_t seen_by;
	/* How many stores to it have been issued and not performed. */
	uint32_t pending;
	bool has_waiters;
};

struct history {
	struct mark *marks;
	struct cell *cells;
	uint64_t freed;
};

static inline bool is_ordered(struct origin origin)
{
	return origin.time <= time_in(&me->clock, origin.thread).ordered;
}

static inline bool is_observed(struct origin origin)
{
	return origin.time <= time_in(&me->clock, origin.thread).observed;
}

/* The bytes of a mark that an access conflicts with. */
static inline uint64_t conflicting(const struct mark *mark, bool writes)
{
	return mark->bytes[1] | (writes ? mark->bytes[0] : 0);
}

/* pages.c. The first does not return if the access faults; the second is for memory in use. */
void start_pages(void);
extern uint64_t page_count;
struct history *history_for(uint64_t address, bool writes);
struct history *history_at(uint64_t address);
/* Calls `visit` for each line of a range that may have a history, and then marks the range. */
void reset_range(uint64_t address, uint64_t size, bool freed, void (*visit)(struct history *, uint64_t line, uint64_t bytes));
void forget_protection(uint64_t address, uint64_t size);

/* history.c */
void add_mark(struct history *history, struct origin origin, uint64_t read, uint64_t written);
struct cell *cell_for(struct history *history, uint64_t bytes);
void drop_cells(struct history *history, uint64_t bytes);
void erase_history(struct history *history, uint64_t bytes);
/* The bytes that an ordinary access may not touch. */
uint64_t contested_bytes(const struct history *history, bool writes);
void renew_permit(struct history *history, uint64_t address, bool may_write);
void fold_permit(uint64_t address, bool revokes);
void close_permit(uint64_t address, uint64_t bytes, bool to_reads);
void end_epoch(void);
void fold_all_permits(void);

/* conflicts.c */
struct origin origin_of(const struct event *event);
struct history *living(uint64_t address, uint64_t bytes, bool writes, bool is_header);
void absorb(struct runner *other);
bool note_access(const struct event *event, bool writes);
/* The update wrote nothing, so it was a read. */
void abandon_update(void);
