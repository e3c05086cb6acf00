/* Makes and empties tables of permits. */
#include "permits.h"

#define TABLE_SIZE (PERMITS_CAPACITY * sizeof(Permit))

void make_permits(struct permits *permits)
{
	uint64_t table = (uint64_t)reserve_sparse(TABLE_SIZE + PERMITS_CAPACITY * sizeof *permits->listed);
	*permits = (struct permits){(Permit *)table, (uint16_t *)(table + TABLE_SIZE), 0};
}

void revoke_permits(struct permits *permits)
{
	while (permits->count) {
		Permit *permit = &permits->table[permits->listed[--permits->count]];
		permit->end = permit->is_listed = 0;
	}
}
