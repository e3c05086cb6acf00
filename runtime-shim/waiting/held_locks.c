/* Each thread's list of the locks that it holds. */
#include "held_locks.h"

#include "access/access.h"
#include "thread/endings.h"

#define MOST_HELD ((TABLE_REUSABLE - TABLE_HELD) / 8)

uint64_t held_entry(uint32_t index)
{
	return word_of(self->id, TABLE_HELD) + index * 8ull;
}

uint32_t times_held(uint64_t lock)
{
	uint32_t times = 0;
	for (uint32_t i = 0; i < self->local.held; i++)
		times += get(held_entry(i), 8) == lock;
	return times;
}

void add_held(uint64_t lock)
{
	if (self->local.held == MOST_HELD)
		halt(CAUSE_MEMORY, 0);
	put(held_entry(self->local.held++), 8, lock);
}

void remove_held(uint64_t lock)
{
	uint32_t at = self->local.held, last = --self->local.held;
	while (get(held_entry(--at), 8) != lock) {
	}
	put(held_entry(at), 8, get(held_entry(last), 8));
	put(held_entry(last), 8, 0);
}

void check_none_held(uint64_t address, uint64_t size)
{
	for (uint32_t i = 0; i < self->local.held && !control->keeps_old_events; i++) {
		uint64_t entry = get(held_entry(i), 8), lock = entry & ~AS_SPINLOCK;
		if (lock - address < size && (entry < AS_SPINLOCK || get(lock, 4) != SPINLOCK_FREE))
			fail(CAUSE_FREE_HELD, lock);
	}
}
