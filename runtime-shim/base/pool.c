/* The memory of a forward run's records. */
#include "pool.h"

#include <sys/mman.h>

#define FIRST_CHUNK (512ull << 10)
#define CHUNK (64ull << 20)

/* A short run touches few pages. A long one touches many at random, and is much faster on huge ones. */
void *take_fresh(size_t size)
{
	static uint64_t next, end;
	if (next + size > end) {
		uint64_t chunk = end ? CHUNK : FIRST_CHUNK;
		next = (uint64_t)reserve_sparse(chunk);
		if (end)
			kernel(SYS_madvise, next, chunk, MADV_HUGEPAGE);
		end = next + chunk;
	}
	void *item = (void *)next;
	next += ROUND_UP(size, 16);
	return item;
}
