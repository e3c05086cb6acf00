/* Makes and empties tables of permits. */
#include "permits.h"

#include <sys/mman.h>

#define HUGE_PAGE (2ull << 20)
#define TABLE_SIZE (PERMITS_CAPACITY * sizeof(Permit))

/* Keeps a line and its permit from having the same place in a page, where they would collide in the
 * processor's cache and store buffer. */
#define SKEW 0x840
_Static_assert(TABLE_SIZE == HUGE_PAGE && SKEW + PERMITS_CAPACITY * sizeof(uint16_t) <= 2 * BIG_PAGE, "both lists fit");

void make_permits(struct permits *permits)
{
	uint64_t table = ROUND_UP((uint64_t)reserve_sparse(2 * TABLE_SIZE + 2 * BIG_PAGE), HUGE_PAGE) + SKEW;
	*permits = (struct permits){(Permit *)table, (uint16_t *)(table + TABLE_SIZE), 0};
}

void enlarge_pages(struct permits *permits)
{
	uint64_t start = (uint64_t)permits->table - SKEW;
	kernel(SYS_madvise, start, TABLE_SIZE, MADV_HUGEPAGE);
	kernel(SYS_madvise, start, TABLE_SIZE, MADV_DONTNEED);
}

void revoke_permits(struct permits *permits)
{
	while (permits->count) {
		Permit *permit = &permits->table[permits->listed[--permits->count]];
		permit->end = permit->is_listed = 0;
	}
}
