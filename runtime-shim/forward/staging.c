/* Lets one of the program's own instructions run on values that memory does not hold, and takes
 * its stores back out of memory.
 *
 * The values are put in place on the way into translated code, and removed on the way out. No other
 * thread runs in between, and the bytes are closed to the thread's own later accesses. */
#include "forward.h"
#include "history.h"

/* The widest access is `xsave`, in pieces of 16 bytes. */
#define MOST_STAGED 200

struct staging {
	uint32_t shown_count;
	const Site *site;
	struct shown {
		value_t value, saved;
		uint64_t address;
		uint32_t size;
	} shown[MOST_STAGED];
	struct staged_store {
		struct issued store;
		value_t saved;
	} stores[MOST_STAGED];
};

static struct staging *staging(void)
{
	if (!me->staging)
		me->staging = allocate(sizeof *me->staging);
	ASSERT(me->staging->shown_count < MOST_STAGED && me->staged_stores < MOST_STAGED);
	me->staging->site = self->site;
	return me->staging;
}

void forward_show(uint64_t address, uint32_t size, value_t value)
{
	struct staging *it = staging();
	it->shown[it->shown_count++] = (struct shown){.value = value, .address = address, .size = size};
}

void forward_emit_later(const struct event *event)
{
	struct issued store = issue_store(event);
	struct staging *it = staging();
	it->stores[me->staged_stores++].store = store;
}

void forward_intercept(uint64_t address)
{
	fold_permit(address, true);
}

static void close_bytes(uint64_t address, uint32_t size)
{
	FOR_EACH_LINE(at, part, address, size)
		close_permit(at, line_mask(at, part), true);
}

void forward_enter_guest(void)
{
	struct staging *it = me->staging;
	if (!it)
		return;
	for (struct staged_store *staged = it->stores; staged < it->stores + me->staged_stores; staged++) {
		staged->saved = peek(staged->store.address, staged->store.size);
		close_bytes(staged->store.address, staged->store.size);
	}
	for (struct shown *shown = it->shown; shown < it->shown + it->shown_count; shown++) {
		shown->saved = peek(shown->address, shown->size);
		if (shown->saved != shown->value) {
			poke(shown->address, shown->size, shown->value);
			close_bytes(shown->address, shown->size);
		}
	}
}

void forward_leave_guest(void)
{
	struct staging *it = me->staging;
	if (!it || !(it->shown_count | me->staged_stores))
		return;
	const Site *next = CHANNEL(Site, SITES_AT) + context->site;
	bool has_run = context->site >= SITES_CAPACITY || !next->continues || next <= it->site || next->pc != it->site->pc;
	for (struct staged_store *staged = it->stores; staged < it->stores + me->staged_stores; staged++)
		staged->store.value = peek(staged->store.address, staged->store.size);
	for (struct shown *shown = it->shown + it->shown_count; shown-- > it->shown;)
		if (shown->saved != shown->value)
			poke(shown->address, shown->size, shown->saved);
	if (!has_run)
		return;
	uint32_t count = me->staged_stores;
	it->shown_count = me->staged_stores = 0;
	for (struct staged_store *staged = it->stores; staged < it->stores + count; staged++) {
		poke(staged->store.address, staged->store.size, staged->saved);
		complete_store(&staged->store);
	}
}

const Site *forward_begin_site(const Site *site)
{
	me->site_events = 0;
	if (me->window)
		site = settle_window(site);
	bool keeps_dependencies = !IS_SITE_SERVICE(site->kind) || (site->kind == SITE_HOOK && IS_HOOK_ATOMIC(site->code));
	if (!keeps_dependencies && (context->tainted || me->tainted_count))
		forget_dependencies();
	return site;
}
