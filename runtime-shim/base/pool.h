/* Free lists, so that a long run's records are used again. */
#pragma once

#include "runtime.h"

struct pool {
	void *first;
};

void *take_fresh(size_t size);

/* All that one pool holds has the same size. The contents are undefined. */
static inline void *take_from(struct pool *pool, size_t size)
{
	void **item = pool->first;
	if (!item)
		return take_fresh(size);
	pool->first = *item;
	return item;
}

static inline void give_to(struct pool *pool, void *item)
{
	*(void **)item = pool->first;
	pool->first = item;
}
