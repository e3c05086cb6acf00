/* The protection of pages in a search, where the real one must allow all that any run may do.
 *
 * A page is guarded once a thread has been seen to take access to it away. Its protection is then a
 * shared byte that each access reads first, so the search tries the access on both sides of a change. */
#include <sys/mman.h>

#include "kernel.h"
#include "mappings.h"
#include "sharing.h"

/* In a page's byte, which is 0 while it has the protection that it was mapped with. */
#define IS_CHANGED 0x80
#define TABLE_SIZE (1ull << 36)

bool has_guarded_pages;

static uint64_t byte_of(uint64_t address)
{
	return WORLD_PROTECTIONS + address / PAGE_BYTES % TABLE_SIZE;
}

static uint64_t mapped_byte_of(uint64_t address)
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
	return !runs_forward && is_known_as_shared(byte_of(address));
}

void check_guards(uint64_t address, uint64_t size, bool writes)
{
	for (uint64_t page = address & -PAGE_BYTES; page < address + size; page += PAGE_BYTES) {
		uint8_t protection = is_guarded(page) ? get(mapped_byte_of(page), 1) : 0;
		if (protection && !(protection & (writes ? PROT_WRITE : PROT_READ | PROT_WRITE | PROT_EXEC)))
			fault_at(MAX(page, address));
	}
}

void set_protection(uint64_t address, uint64_t size, int protection)
{
	bool restricts = !(protection & PROT_WRITE);
	if (restricts && size > MOST_GUARDED)
		refuse(REFUSE_AMOUNT, 0);
	bool is_news = false;
	for (uint64_t page = address; page < address + size && (restricts || has_guarded_pages); page += PAGE_BYTES) {
		if (restricts && !is_guarded(page)) {
			if (!is_news)
				forget_jumps();
			is_news = true;
			has_guarded_pages = true;
			control->discovered = 1;
			touch(mapped_byte_of(page), 1, TOUCH_WRITE | TOUCH_SHARE);
		}
		if (is_guarded(page))
			release(mapped_byte_of(page), 1, protection | IS_CHANGED, LABEL_INTERNAL);
	}
}
