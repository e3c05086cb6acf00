/* The storage of vector clocks, whose widths are powers of two. */
#include "clocks.h"

#include "base/pool.h"

#define NARROWEST 4

static struct pool pools[16];

static struct pool *pool_for(uint32_t width)
{
	return &pools[__builtin_ctz(width)];
}

void widen_clock(struct clock *clock, uint32_t least)
{
	uint32_t width = NARROWEST;
	while (width < least)
		width *= 2;
	struct times *times = take_from(pool_for(width), width * sizeof *times);
	for (uint32_t i = 0; i < width; i++)
		times[i] = time_in(clock, i);
	clear_clock(clock);
	*clock = (struct clock){times, width};
}

void clear_clock(struct clock *clock)
{
	if (clock->width)
		give_to(pool_for(clock->width), clock->of);
	*clock = (struct clock){0};
}
