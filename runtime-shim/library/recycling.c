/* In a forward run, freed blocks are used again, so that memory follows the program's own needs.
 * Each first waits in a quarantine, where a use of it is still found. */
#include <sys/mman.h>

#include "base/pool.h"
#include "heap.h"

#define QUARANTINE (4 << 20)
/* What a block costs beyond its own bytes, so that the number of blocks is bounded too. */
#define OVERHEAD 64
/* From this size on, a freed block's pages go back to the kernel, as glibc's do. */
#define HUGE_BLOCK (4 << 20)
#define FINEST 256

struct freed {
	struct freed *next;
	uint64_t block, extent;
};

static struct pool spare;
static struct freed *oldest, *newest;
static uint64_t quarantined;
/* By class. */
static struct map available;

/* There are four classes to each power of two. */
static uint64_t class_step(uint64_t extent)
{
	return extent <= FINEST ? 16 : BIT(61 - __builtin_clzll(extent));
}

uint64_t class_of(uint64_t extent)
{
	return ROUND_UP(extent, class_step(extent));
}

static struct freed **list_of(uint64_t class)
{
	struct freed **list = (struct freed **)map_get(&available, class);
	if (!list)
		map_put(&available, class, (uint64_t)(list = allocate(sizeof *list)));
	return list;
}

void recycle(uint64_t block, uint64_t extent)
{
	struct freed *freed = take_from(&spare, sizeof *freed);
	*freed = (struct freed){NULL, block, extent};
	*(oldest ? &newest->next : &oldest) = freed;
	newest = freed;
	quarantined += extent + OVERHEAD;
	if (extent >= HUGE_BLOCK) {
		uint64_t first = ROUND_UP(block, BIG_PAGE);
		kernel(SYS_madvise, first, ((block + extent) & -BIG_PAGE) - first, MADV_DONTNEED);
	}
	while (quarantined > QUARANTINE && oldest != newest) {
		freed = oldest;
		oldest = freed->next;
		quarantined -= freed->extent + OVERHEAD;
		struct freed **list = list_of(freed->extent & -class_step(freed->extent));
		freed->next = *list;
		*list = freed;
	}
}

uint64_t take_recycled(uint64_t class, uint64_t alignment)
{
	struct freed **link = available.count ? list_of(class) : &(struct freed *){NULL};
	for (int tries = 0; *link && (*link)->block % alignment; link = &(*link)->next)
		if (++tries == 8)
			return 0;
	struct freed *freed = *link;
	if (!freed)
		return 0;
	uint64_t block = freed->block;
	*link = freed->next;
	give_to(&spare, freed);
	return block;
}
