/* Changes the protection of pages in a search (search/guards.c). */
#include <sys/mman.h>

#include "base/translations.h"
#include "events/touches.h"
#include "kernel.h"
#include "mappings.h"

/* In a page's byte, which is 0 while it has the protection that it was mapped with. */
#define IS_CHANGED 0x80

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
			touch(protection_of(page), 1, TOUCH_WRITE | TOUCH_SHARE);
		}
		if (is_guarded(page))
			release(protection_of(page), 1, protection | IS_CHANGED, LABEL_INTERNAL);
	}
}
