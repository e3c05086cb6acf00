/* Hands freed blocks out again as soon as glibc would.
 *
 * A small block goes to the cache of the thread that frees it, which takes the latest first. A large
 * one goes back to the thread that allocated it, as do the small ones when their cache's thread ends.
 * While reuse is off, this only notes whether it could have made a difference. */
#include "heap.h"
#include "system/kernel.h"

#define MOST_REUSABLE 4096
#define LARGEST_CACHED 1040

struct entry {
	uint64_t block, extent;
};

struct returned {
	struct returned *next;
	struct entry entry;
};

struct returns {
	uint64_t lock;
	struct returned *first;
};

/* For each thread, the sizes of its blocks that others have freed, and those that it has asked for. */
static uint64_t returned_sizes[MOST_THREADS], wanted_sizes[MOST_THREADS];

static struct entry *cache(void)
{
	return (struct entry *)word_of(self->id, TABLE_REUSABLE);
}

static struct returns *returns_of(uint32_t thread)
{
	return (struct returns *)word_of(thread, WORD_RETURNED);
}

static uint32_t owner_of(uint64_t block)
{
	return (block - THREADS_BASE) / THREAD_STRIDE;
}

static uint64_t as_set(uint64_t extent)
{
	return BIT(extent / 16 % 61);
}

static bool add_to_cache(struct entry entry)
{
	if (self->local.reusable == MOST_REUSABLE)
		return false;
	PUT_ALL(cache()[self->local.reusable], entry);
	self->local.reusable++;
	return true;
}

static void give_back(struct entry entry)
{
	struct returns *returns = returns_of(owner_of(entry.block));
	struct returned *returned = new_state(sizeof *returned);
	PUT_ALL(returned->entry, entry);
	hold(&returns->lock);
	PUT(returned->next, GET(returns->first));
	PUT(returns->first, returned);
	let_go();
}

static void take_returned(void)
{
	struct returns *returns = returns_of(self->id);
	struct entry entry;
	if (!GET(returns->first))
		return;
	hold(&returns->lock);
	struct returned *returned = GET(returns->first);
	PUT(returns->first, NULL);
	let_go();
	for (; returned; returned = GET(returned->next)) {
		GET_ALL(entry, returned->entry);
		add_to_cache(entry);
	}
}

static void note_chance(uint32_t thread)
{
	if (returned_sizes[thread] & wanted_sizes[thread])
		control->could_reuse = true;
}

/* A forward run keeps to the cache, since a list of returned blocks would grow with every call. */
bool offer_for_reuse(uint64_t block, uint64_t extent)
{
	uint32_t owner = owner_of(block);
	if (starting_up || (runs_forward && !settings->reuses_heap))
		return false;
	if (!settings->reuses_heap) {
		self->progress.freed_sizes |= as_set(extent);
		returned_sizes[owner] |= owner != self->id ? as_set(extent) : 0;
		note_chance(owner);
		return false;
	}
	if (extent <= LARGEST_CACHED || owner == self->id || runs_forward)
		return add_to_cache((struct entry){block, extent});
	give_back((struct entry){block, extent});
	return true;
}

static uint64_t take_cached(uint64_t extent)
{
	for (uint32_t i = self->local.reusable; i--;) {
		struct entry *entry = &cache()[i];
		if (GET(entry->extent) != extent)
			continue;
		uint64_t block = GET(entry->block);
		move_bytes((uint64_t)entry, (uint64_t)(entry + 1), (--self->local.reusable - i) * sizeof *entry, INTERNALLY, INTERNALLY);
		return block;
	}
	return 0;
}

uint64_t take_reusable(uint64_t extent)
{
	if (starting_up || (runs_forward && !settings->reuses_heap))
		return 0;
	if (!settings->reuses_heap) {
		if (self->progress.freed_sizes & as_set(extent))
			control->could_reuse = true;
		wanted_sizes[self->id] |= as_set(extent);
		note_chance(self->id);
		return 0;
	}
	uint64_t block = take_cached(extent);
	if (block || runs_forward)
		return block;
	take_returned();
	return take_cached(extent);
}

void give_back_blocks(void)
{
	struct entry entry;
	for (uint32_t i = 0; i < self->local.reusable && !runs_forward; i++) {
		GET_ALL(entry, cache()[i]);
		if (owner_of(entry.block) != self->id)
			give_back(entry);
	}
}
