/* Early writes: a store that performs before an earlier load of its thread.
 *
 * Code cannot run without a value, so the load is first made in order. That opens a window, in
 * which the thread's state is kept and its ordinary stores are logged. If the next event is a store
 * that does not depend on the load, the thread is held after it. Should another thread then change
 * what was loaded, the window is undone and run again with the new value, all but that store.
 *
 * Up to the store, nothing that the thread does depends on the load but the values that it copies,
 * so both passes take the same path. Another thread that touches anything else of the window closes
 * it, and the execution then simply stays in order. */
#include "history.h"
#include "observation.h"

#define MOST_OVERWRITTEN 32
#define HELD_STEPS 256

struct window {
	struct event load;
	value_t value;
	uint32_t stamp;
	uint64_t step, caller, fuel;
	const Site *site;
	Context saved;
	void *vectors;
	uint32_t overwritten_count;
	struct overwritten {
		uint64_t address, size;
		uint8_t bytes[LINE];
	} overwritten[MOST_OVERWRITTEN];
};

static bool is_hook(const Site *site, uint32_t hook)
{
	return site->kind == SITE_HOOK && site->code == hook;
}

bool open_window(const struct event *load)
{
	const Site *site = self->site;
	bool is_whole = (site->kind == SITE_LOAD && site->size == load->size) || is_hook(site, HOOK_ATOMIC_LOAD);
	if (!is_whole || is_observing || !decide_weakness(DECISION_EARLY))
		return false;
	if (!me->window) {
		me->window = allocate(sizeof *me->window);
		me->window->vectors = allocate(VECTOR_STATE);
	}
	forget_dependencies();
	fold_all_permits();
	struct window *window = me->window;
	me->phase = AWAITS_STORE;
	window->load = *load;
	window->value = peek(load->address, load->size);
	window->stamp = next_stamp();
	window->step = me->step;
	window->site = site;
	window->caller = self->caller;
	window->saved = *context;
	window->overwritten_count = 0;
	isa_save_vectors(window->vectors);
	return true;
}

void keep_overwritten(uint64_t address, uint64_t size)
{
	struct window *window = me->window;
	if (me->phase != AWAITS_STORE)
		return;
	if (window->overwritten_count == MOST_OVERWRITTEN || overlap(address, size, window->load.address, window->load.size))
		return close_window(me);
	struct overwritten *entry = &window->overwritten[window->overwritten_count++];
	entry->address = address;
	entry->size = size;
	memcpy(entry->bytes, (void *)address, size);
}

bool goes_early(const struct event *store)
{
	struct window *window = me->window;
	uint32_t latest = MAX(self->progress.branches, MAX(store->on_address.picked, store->on_data.picked));
	bool is_whole = (self->site->kind == SITE_STORE && self->site->size == store->size) || is_hook(self->site, HOOK_ATOMIC_STORE);
	bool is_relaxed = store->order == ORDER_RELAXED || (settings->is_armv8 && store->order == ORDER_PLAIN);
	bool goes = me->phase == AWAITS_STORE && me->is_point && is_whole && is_relaxed &&
		    latest < window->stamp && !overlap(store->address, store->size, window->load.address, window->load.size);
	me->phase = goes ? HAS_STORED : CLOSED;
	/* No thread may come between the two passes' shares of the window. */
	me->is_point &= !goes;
	if (goes)
		add_racy_site(guest_site());
	return goes;
}

bool is_repeat(const struct event *event)
{
	if (me->phase < REPEATS_LOAD) {
		if (event->op != OP_STORE)
			close_window(me);
		return false;
	}
	ASSERT(event->op == (me->phase == REPEATS_LOAD ? OP_LOAD : OP_STORE));
	me->phase = me->phase == REPEATS_LOAD ? REPEATS_STORE : CLOSED;
	me->site_events++;
	return true;
}

static const Site *run_again(struct window *window)
{
	uint64_t fuel = context->fuel;
	while (window->overwritten_count--) {
		const struct overwritten *entry = &window->overwritten[window->overwritten_count];
		memcpy((void *)entry->address, entry->bytes, entry->size);
	}
	*context = window->saved;
	context->fuel = fuel;
	isa_load_vectors(window->vectors);
	forget_dependencies();
	me->phase = REPEATS_LOAD;
	me->step = window->step;
	self->caller = window->caller;
	add_racy_site(window->site->pc);
	return self->site = window->site;
}

const Site *settle_window(const Site *site)
{
	struct window *window = me->window;
	if (me->phase == CLOSED || me->phase >= REPEATS_LOAD || IS_SITE_PASSAGE(site->kind))
		return site;
	if (me->phase == AWAITS_STORE) {
		if (!IS_SITE_MOVE(site->kind) && !is_hook(site, HOOK_ATOMIC_STORE))
			close_window(me);
		return site;
	}
	hold_back(HELD_STEPS);
	bool has_changed = me->phase == HAS_STORED && !history_at(window->load.address)->freed &&
			   isa_can_read(window->load.address) && peek(window->load.address, window->load.size) != window->value;
	me->phase = CLOSED;
	return has_changed ? run_again(window) : site;
}
