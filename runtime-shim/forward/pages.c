/* Finds the history of a line, by way of a table of the address space. */
#include "base/pool.h"
#include "history.h"
#include "thread/endings.h"
#include "thread/lines.h"

#define TABLE_BITS 18
#define TABLE_SIZE BIT(TABLE_BITS)
#define TABLE_SPAN (PAGE_BYTES * TABLE_SIZE)
#define ADDRESS_END (TABLE_SPAN * TABLE_SIZE)

struct page {
	struct history lines[PAGE_BYTES / LINE];
	/* Whether it has been found to be readable, and writable. */
	bool allows[2];
};

/* Stand for pages with no history, which a large block would otherwise all need. */
#define ALL_FREED ((struct page *)1)
#define ALL_IN_USE ((struct page *)2)

uint64_t page_count;

static struct page ***tables;
static struct pool spare_pages;

void start_pages(void)
{
	tables = reserve_sparse(TABLE_SIZE * sizeof *tables);
}

static struct page **slot_of(uint64_t address)
{
	struct page ***table = &tables[address / TABLE_SPAN];
	if (!*table)
		*table = reserve_sparse(TABLE_SIZE * sizeof **table);
	return &(*table)[address / PAGE_BYTES % TABLE_SIZE];
}

static struct page *page_at(uint64_t address)
{
	struct page **slot = slot_of(address), *was = *slot;
	if (was > ALL_IN_USE)
		return was;
	struct page *page = *slot = take_from(&spare_pages, sizeof *page);
	page_count++;
	bool may_be_freed = !was && is_startup_heap(address & -PAGE_BYTES);
	for (uint64_t i = 0; i < LENGTH(page->lines); i++) {
		uint64_t freed = may_be_freed ? freed_at_startup((address & -PAGE_BYTES) + i * LINE) : 0;
		page->lines[i] = (struct history){.freed = was == ALL_FREED ? ~0ull : freed};
	}
	page->allows[0] = page->allows[1] = false;
	return page;
}

struct history *history_at(uint64_t address)
{
	return &page_at(address)->lines[address % PAGE_BYTES / LINE];
}

struct history *history_for(uint64_t address, bool writes)
{
	if (address >= ADDRESS_END)
		check_mapped(address, writes);
	struct page *page = page_at(address);
	if (!page->allows[writes]) {
		check_mapped(address, writes);
		page->allows[0] = page->allows[writes] = true;
	}
	return &page->lines[address % PAGE_BYTES / LINE];
}

void reset_range(uint64_t address, uint64_t size, bool freed, void (*visit)(struct history *, uint64_t, uint64_t))
{
	for (uint64_t end = MIN(address + size, ADDRESS_END), step; address < end; address += step) {
		step = MIN(end - address, PAGE_BYTES - address % PAGE_BYTES);
		/* Reservations may be vast, and mostly untouched. */
		if (!freed && !tables[address / TABLE_SPAN] && !is_startup_heap(address)) {
			step = MIN(end - address, TABLE_SPAN - address % TABLE_SPAN);
			continue;
		}
		struct page **slot = slot_of(address);
		if (step < PAGE_BYTES || *slot > ALL_IN_USE) {
			struct page *page = page_at(address);
			FOR_EACH_LINE(at, part, address, step) {
				struct history *history = &page->lines[at % PAGE_BYTES / LINE];
				uint64_t bytes = line_mask(at, part);
				visit(history, at & -LINE, bytes);
				history->freed = freed ? history->freed | bytes : history->freed & ~bytes;
			}
			if (step == PAGE_BYTES) {
				give_to(&spare_pages, page);
				page_count--;
			}
		}
		if (step == PAGE_BYTES && (freed || *slot || is_startup_heap(address)))
			*slot = freed ? ALL_FREED : ALL_IN_USE;
	}
}

void forget_protection(uint64_t address, uint64_t size)
{
	for (uint64_t end = MIN(address + size, ADDRESS_END); address < end; address += PAGE_BYTES) {
		if (!tables[address / TABLE_SPAN]) {
			address = (address | (TABLE_SPAN - 1)) + 1 - PAGE_BYTES;
			continue;
		}
		struct page *page = *slot_of(address);
		if (page > ALL_IN_USE)
			page->allows[0] = page->allows[1] = false;
	}
}
