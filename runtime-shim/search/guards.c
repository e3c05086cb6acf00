/* Which pages are guarded. In a search the real protection must allow all that any run may do.
 *
 * A page is guarded once a thread has been seen to take access to it away. Its protection is then a
 * shared byte that each access reads first, so the search tries the access on both sides of a change. */
#include "guards.h"

#include "thread/endings.h"
#include "thread/lines.h"
#include "thread/state.h"

#define TABLE_SIZE (1ull << 36)

bool has_guarded_pages;
static struct map guarded_at_startup;

static uint64_t byte_of(uint64_t address)
{
	if (is_shared_file(address))
		address &= -SLOT_SIZE;
	return WORLD_PROTECTIONS + address / PAGE_BYTES % TABLE_SIZE;
}

uint64_t protection_of(uint64_t address)
{
	static struct map mapped;
	uint64_t part = byte_of(address) & -BIG_PAGE;
	if (!map_get(&mapped, part) && !map_fixed(part, BIG_PAGE))
		halt(CAUSE_MEMORY, 0);
	map_put(&mapped, part, 1);
	return byte_of(address);
}

bool is_protection(uint64_t address)
{
	return address - WORLD_PROTECTIONS < TABLE_SIZE;
}

bool is_guarded(uint64_t address)
{
	if (runs_forward)
		return false;
	return (guarded_at_startup.count && map_get(&guarded_at_startup, byte_of(address))) || is_known_as_shared(byte_of(address));
}

void guard_at_startup(uint64_t address)
{
	has_guarded_pages = true;
	map_put(&guarded_at_startup, byte_of(address), 1);
}
