/* Makes and empties tables of permits. */
#include "permits.h"

#define TABLE_SIZE (PERMITS_CAPACITY * sizeof(Permit))

/* Keeps a line and its permit from having the same place in a page, where they would collide in the
 * processor's cache and store buffer. */
#define SKEW 0x840

void make_permits(struct permits *permits)
{
	uint64_t table = (uint64_t)reserve_sparse(SKEW + TABLE_SIZE + PERMITS_CAPACITY * sizeof *permits->listed) + SKEW;
	*permits = (struct permits){(Permit *)table, (uint16_t *)(table + TABLE_SIZE), 0};
}

void revoke_permits(struct permits *permits)
{
	while (permits->count) {
		Permit *permit = &permits->table[permits->listed[--permits->count]];
		permit->end = permit->is_listed = 0;
	}
}
