/* A cache of what may be accessed without leaving translated code, by 64-byte line. */
#pragma once

#include "runtime.h"

struct permits {
	Permit *table;
	/* The entries that have been given a line since all were last revoked. */
	uint16_t *listed;
	uint32_t count;
};

/* Masks have one bit for each byte of a line. */
static inline uint64_t line_mask(uint64_t address, uint64_t size)
{
	return (size >= LINE ? ~0ull : BIT(size) - 1) << (address % LINE);
}

/* The bytes of a line that lie in a range. */
static inline uint64_t bytes_between(uint64_t line, uint64_t from, uint64_t to)
{
	from = MAX(from, line), to = MIN(to, line + LINE);
	return from < to ? line_mask(from, to - from) : 0;
}

#define FOR_EACH_LINE(at, part, address, size) \
	for (uint64_t at = (address), part; part = MIN((address) + (size) - at, LINE - at % LINE), part; at += part)

static inline Permit *permit_for(const struct permits *permits, uint64_t address)
{
	return &permits->table[address / LINE % PERMITS_CAPACITY];
}

static inline bool is_for(const Permit *permit, uint64_t address)
{
	/* The end of the very last line is zero, as is that of an empty entry. */
	return permit->end && permit->end == (address | (LINE - 1)) + 1;
}

/* Does what translated code does: says whether an access may go on, and if so notes it. */
static inline bool use_permit(const struct permits *permits, uint64_t address, uint64_t size, bool writes)
{
	Permit *permit = permit_for(permits, address);
	uint64_t bytes = line_mask(address, size);
	if (address % LINE + size > LINE || !is_for(permit, address) || bytes & permit->closed[writes])
		return false;
	permit->unseen[writes] &= ~bytes;
	return true;
}

/* How many bytes from an address on, within its line, may be read. */
static inline uint64_t open_to_reads(const struct permits *permits, uint64_t address)
{
	const Permit *permit = permit_for(permits, address);
	uint64_t closed = permit->closed[0] >> address % LINE;
	return !is_for(permit, address) ? 0 : closed ? (uint64_t)__builtin_ctzll(closed) : LINE - address % LINE;
}

static inline void grant_permit(struct permits *permits, uint64_t address, uint64_t closed_to_reads, uint64_t closed_to_writes, void *owner)
{
	Permit *permit = permit_for(permits, address);
	if (!permit->is_listed)
		permits->listed[permits->count++] = permit - permits->table;
	permit->end = (address | (LINE - 1)) + 1;
	permit->unseen[0] = permit->closed[0] = closed_to_reads;
	permit->unseen[1] = permit->closed[1] = closed_to_writes;
	permit->owner = (uint64_t)owner;
	permit->is_listed = true;
}

static inline void revoke_permit(const struct permits *permits, uint64_t address)
{
	Permit *permit = permit_for(permits, address);
	if (is_for(permit, address))
		permit->end = 0;
}

void make_permits(struct permits *permits);
void revoke_permits(struct permits *permits);
/* Puts an empty table on huge pages, which pays once much of it is in use. */
void enlarge_pages(struct permits *permits);
