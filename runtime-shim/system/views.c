/* All shared mappings of a file have one address, so an access to a part that one of them has given up
 * may be sound or not. Such parts are guarded (search/guards.c), and an access there ends its execution
 * as incomplete. One range covers them all, which can only add doubt. A forward run verifies nothing,
 * and goes on. */
#include "views.h"

#include "access/access.h"
#include "events/touches.h"

static void set_doubt(uint64_t address, union doubt doubt)
{
	release(protection_of(address), 8, doubt.start < doubt.end ? doubt.word : 0, LABEL_INTERNAL);
}

static union doubt range_of(uint64_t address, uint64_t size)
{
	return (union doubt){{address % SLOT_SIZE, MIN(address % SLOT_SIZE + MIN(size, SLOT_SIZE), SLOT_SIZE)}};
}

void doubt_views(uint64_t address, uint64_t size)
{
	if (runs_forward)
		return;
	if (starting_up) {
		guard_at_startup(address);
		revoke_permits(&self->permits);
	} else if (!is_guarded(address)) {
		has_guarded_pages = true;
		control->discovered = 1;
		touch(protection_of(address), 8, TOUCH_WRITE | TOUCH_SHARE);
	}
	union doubt old = {.word = get(protection_of(address), 8)}, added = range_of(address, size);
	set_doubt(address, old.word ? (union doubt){{MIN(old.start, added.start), MAX(old.end, added.end)}} : added);
}

void trust_views(uint64_t address, uint64_t size)
{
	if (!has_guarded_pages || !is_guarded(address))
		return;
	union doubt doubt = {.word = get(protection_of(address), 8)}, trusted = range_of(address, size);
	if (trusted.start <= doubt.start)
		doubt.start = MAX(doubt.start, trusted.end);
	else if (trusted.end >= doubt.end)
		doubt.end = MIN(doubt.end, trusted.start);
	set_doubt(address, doubt);
}

uint64_t bypass_views(uint64_t address, uint64_t size)
{
	self->progress.file_bytes[0] = address;
	self->progress.file_bytes[1] = size;
	return address;
}
