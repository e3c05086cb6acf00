/* Sorts accesses into ordinary ones and events, and performs the events. */
#include "forward.h"
#include "history.h"
#include "observation.h"
#include "thread/own_copies.h"

/* Under `c11-mca` a plain access that is an event has raced, and what follows from that is left out. */
static bool always_orders(const struct event *event)
{
	return !is_relaxed_model() || is_internal(event) || (!settings->is_armv8 && event->order == ORDER_PLAIN);
}

static void note_ordinary(uint64_t address, uint64_t size, enum touch how)
{
	bool writes = how & TOUCH_WRITE;
	struct history *history = history_at(address);
	uint64_t bytes = line_mask(address, size);
	const Permit *permit = permit_for(&permits, address);
	bool could_write = is_for(permit, address) && permit->closed[1] != ~0ull;
	if (watch_count) {
		struct event event = {.op = writes ? OP_STORE : OP_LOAD, .address = address, .size = size};
		event.label = how & TOUCH_INTERNAL ? LABEL_INTERNAL : LABEL_NONE;
		event.traits = self->site && IS_SITE_SERVICE(self->site->kind) && self->site->kind != SITE_SPECIAL ? BIT(TRAIT_BULK) : 0;
		event.order = event.traits || !self->site ? ORDER_PLAIN : self->site->order;
		check_watches(&event, 0, writes);
	}
	if (writes) {
		drop_cells(history, bytes);
		keep_overwritten(address, size);
		if (is_observing)
			keep_line(address, 0);
	}
	renew_permit(history, address, writes || could_write);
	if (!use_permit(&permits, address, size, writes) && bytes & ~own_copy_bytes(address & -LINE))
		add_mark(history, (struct origin){.time = epoch_of(me), .thread = me->id}, writes ? 0 : bytes, writes ? bytes : 0);
}

/* Notes an access as ordinary, unless it has to be an event. */
static bool is_ordinary(uint64_t address, uint64_t size, enum touch how)
{
	bool writes = how & TOUCH_WRITE, is_contested = false;
	if (use_permit(&permits, address, size, writes))
		return true;
	FOR_EACH_LINE(at, part, address, size) {
		uint64_t bytes = line_mask(at, part);
		is_contested |= (contested_bytes(living(at, bytes, writes, how & TOUCH_HEADER), writes) & bytes) != 0;
	}
	if (is_contested)
		return false;
	FOR_EACH_LINE(at, part, address, size)
		note_ordinary(at, part, how);
	return true;
}

/* The tables of locks held, keys set and the like, which no other thread looks at. */
static bool is_own_table(uint64_t address)
{
	return address - word_of(self->id, TABLE_KEYS) < TABLES_END - TABLE_KEYS && !is_observing;
}

bool forward_touch(uint64_t address, uint64_t size, enum touch how)
{
	if (how & TOUCH_INTERNAL && !(how & TOUCH_ATOMIC)) {
		me->is_point = false;
		return !is_own_table(address) && !is_ordinary(address, size, how);
	}
	me->is_point = how & (TOUCH_ATOMIC | TOUCH_SHARE) || is_at_racy_site();
	/* An instruction that has been shown a value has its store staged too. */
	bool follows_event = me->site_events && !IS_SITE_BARRIER(self->site->kind) && !IS_SITE_SERVICE(self->site->kind);
	return me->is_point || follows_event || !is_ordinary(address, size, how);
}

bool forward_is_direct(uint64_t address, uint64_t size, bool writes)
{
	if (is_at_racy_site())
		return false;
	/* A watch or a dependency is about a few bytes, and the pieces find out which. */
	return !me->tainted_count && is_ordinary(address, size, writes);
}

uint64_t forward_readable(uint64_t address)
{
	return may_be_racy() ? 0 : open_to_reads(&permits, address);
}

/* Returns the cell that is read, if that is one cell exactly. */
static struct cell *read_cells(const struct event *event, uint32_t *stamp)
{
	bool orders = always_orders(event) || acquires(event->order);
	struct cell *exact = NULL;
	uint32_t count = 0;
	FOR_EACH_LINE(at, part, event->address, event->size) {
		for (struct cell *cell = history_at(at)->cells; cell; cell = cell->next) {
			if (!(cell->bytes & line_mask(at, part)))
				continue;
			join_clock(&me->clock, &cell->clock, orders);
			if (!orders)
				join_clock(&me->unacquired, &cell->clock, true);
			if (event->label != LABEL_READ_LOCK && event->label != LABEL_UNLOCK)
				join_clock(&me->clock, &cell->readers, true);
			*stamp = MAX(*stamp, cell->stamp);
			exact = cell->bytes == line_mask(at, part) && part == event->size ? cell : NULL;
			count++;
		}
	}
	return count == 1 ? exact : NULL;
}

static void see_cells(const struct event *event)
{
	FOR_EACH_LINE(at, part, event->address, event->size)
		for (struct cell *cell = history_at(at)->cells; cell; cell = cell->next)
			cell->seen_by |= cell->bytes & line_mask(at, part) ? BIT(me->id % 64) : 0;
}

static value_t perform_read(const struct event *event, bool may_reorder)
{
	if (me->buffered)
		order_read(event);
	note_access(event, false);
	const struct issued *own = me->buffered ? forwarded_store(event->address, event->size) : NULL;
	value_t value = own ? own->value >> (event->address - own->address) * 8 : peek(event->address, event->size);
	if (own && event->size < sizeof value)
		value &= ((value_t)1 << event->size * 8) - 1;
	uint32_t stamp = own ? own->issued_after : 0;
	struct cell *cell = own ? NULL : read_cells(event, &stamp);
	bool is_stale = may_reorder && cell && reads_stale(event, cell);
	if (is_stale) {
		value = cell->earlier;
		stamp = cell->earlier_stamp;
		if (!cell->writer.is_atomic || event->order == ORDER_PLAIN)
			report_race(event, cell->writer, event->address, BIT(FLAG_OTHER_WRITES));
	}
	if (is_relaxed_model()) {
		if (!is_stale && !own)
			see_cells(event);
		bool is_late = may_reorder && !is_stale && !own && open_window(event);
		stamp_read(event, is_late ? next_stamp() : stamp);
		if (acquires(event->order) || is_internal(event))
			raise_floor(me);
	}
	if (narrated_count)
		narrate(event, value, is_stale ? BIT(FLAG_IS_STALE) : 0);
	self->progress.call = mix(self->progress.call, value);
	return value;
}

static void pass_on(const struct event *event, struct clock *to)
{
	bool orders = always_orders(event) || releases(event->order);
	join_clock(to, &me->clock, orders);
	if (!orders)
		join_clock(to, &me->fenced, true);
}

struct issued issue_store(const struct event *event)
{
	if (is_in_window() && is_repeat(event))
		return (struct issued){.address = event->address, .size = event->size, .is_repeat = true};
	bool is_early = is_in_window() && goes_early(event);
	if (event->op == OP_STORE)
		begin_event(event);
	uint64_t due = order_store(event);
	bool meets_others = note_access(event, true);
	struct issued store = {
		.value = event->value,
		.address = event->address,
		.step = me->step,
		.due = is_early ? 0 : due,
		.origin = origin_of(event),
		.size = event->size,
		.issued_after = me->latest_read,
		.order = event->order,
		.is_sync = is_sync(event) || event->label == LABEL_UNLOCK,
		.meets_others = meets_others,
	};
	if (narrated_count && event->op == OP_STORE)
		narrate(event, 0, 0);
	/* Whoever finds a lock taken makes up for this, and whoever takes it next has the unlock. */
	bool passes_on = !takes_lock(event);
	if (store.due)
		pass_on(event, &store.clock);
	FOR_EACH_LINE(at, part, event->address, event->size) {
		struct cell *cell = cell_for(history_at(at), line_mask(at, part));
		cell->pending++;
		if (passes_on && !store.due)
			pass_on(event, event->op == OP_COMMIT && event->label == LABEL_UNLOCK ? &cell->readers : &cell->clock);
		if (is_observing)
			keep_line(at, store.is_sync ? cell->bytes : 0);
		close_permit(at, cell->bytes, store.due || !store.is_sync);
	}
	if (passes_on)
		end_epoch();
	else if (self->local.held)
		note_lock_taken(event->address);
	if (is_early)
		fold_all_permits();
	return store;
}

void complete_store(struct issued *store)
{
	if (store->is_repeat)
		return;
	if (store->due)
		buffer_store(store);
	else
		perform_store(store);
}

void forward_emit(const struct event *event)
{
	if (event->op == OP_ABANDON) {
		abandon_update();
	} else if (event->op == OP_SPAWN) {
		spawn_runner(event);
	} else {
		struct issued store = issue_store(event);
		complete_store(&store);
	}
}

value_t forward_receive(const struct event *event)
{
	if (event->op == OP_JOIN)
		return join_runner(event);
	if (is_in_window() && is_repeat(event))
		return perform_read(event, false);
	bool may_reorder = me->is_point && event->op == OP_LOAD && !is_sync(event) && !takes_lock(event) && plan.weakness && is_relaxed_model();
	begin_event(event);
	value_t value = perform_read(event, may_reorder && !acquires(event->order) && !is_internal(event));
	if (event->op == OP_LOAD && takes_lock(event))
		abandon_update();
	else if (event->op == OP_LOAD && me->is_point)
		note_idle_read();
	return value;
}

bool forward_receive_again(value_t *value, uint64_t deadline)
{
	const struct event event = me->event;
	drain(me);
	FOR_EACH_LINE(at, part, event.address, event.size) {
		cell_for(history_at(at), line_mask(at, part))->has_waiters = true;
		close_permit(at, line_mask(at, part), false);
	}
	if (!await_store(deadline))
		return false;
	*value = perform_read(&event, false);
	return true;
}

/* `membarrier` is a full barrier in every thread, wherever each has got to. */
static void fence_everywhere(void)
{
	FOR_EACH_LIVE(other)
		if (other != me)
			absorb(other);
	FOR_EACH_LIVE(other) {
		if (other != me)
			join_clock(&other->clock, &me->clock, true);
		raise_floor(other);
	}
	end_epoch();
}

void forward_fence(uint8_t order)
{
	if (order == ORDER_RELAXED)
		return;
	struct event event = {.op = OP_FENCE, .order = order};
	if (order == ORDER_EVERYWHERE || will_drain(&event)) {
		me->is_point = true;
		begin_event(&event);
		drain(me);
		if (narrated_count)
			narrate(&event, 0, 0);
	}
	if (order == ORDER_EVERYWHERE)
		fence_everywhere();
	if (!is_relaxed_model())
		return;
	close_window(me);
	/* To C11, a barrier on stores is a release fence and `isb` an acquire fence. */
	if (order != ORDER_RELEASE && order != ORDER_STORE_STORE) {
		join_clock(&me->clock, &me->unacquired, true);
		me->floor = MAX(me->floor, me->latest_read);
	}
	if (order != ORDER_ACQUIRE && order != ORDER_PIPELINE) {
		if (order != ORDER_STORE_STORE)
			raise_floor(me);
		join_clock(&me->fenced, &me->clock, true);
		end_epoch();
	}
}

/* An access that is not ordered before the end of its memory could have come after it. */
static void end_life(struct history *history, uint64_t line, uint64_t bytes)
{
	fold_permit(line, true);
	for (const struct mark *mark = history->marks; mark; mark = mark->next) {
		uint64_t met = conflicting(mark, true) & bytes;
		if (!met || is_ordered(mark->origin) || mark->origin.is_internal)
			continue;
		met &= mark->bytes[1] & met ? mark->bytes[1] : met;
		uint8_t flags = BIT(FLAG_IS_HINT) | BIT(FLAG_WRITES) | (mark->bytes[1] & met ? BIT(FLAG_OTHER_WRITES) : 0);
		report_race(&me->event, mark->origin, line + __builtin_ctzll(met), flags);
		close_window(runners[mark->origin.thread]);
	}
	for (const struct cell *cell = history->cells; cell; cell = cell->next)
		if (cell->has_waiters && cell->bytes & bytes)
			wake_waiters_on(line, LINE);
	erase_history(history, bytes);
}

static void begin_life(struct history *history, uint64_t line, uint64_t bytes)
{
	fold_permit(line, true);
	erase_history(history, bytes);
}

static void end_range(uint64_t address, uint64_t size, bool freed)
{
	struct event event = {.op = OP_FREE, .address = address, .size = MIN(size, UINT32_MAX)};
	me->is_point = is_at_racy_site();
	begin_event(&event);
	if (narrated_count)
		narrate(&event, 0, 0);
	stop_observing();
	if (all_buffered)
		drain_range(address, size);
	reset_range(address, size, freed, end_life);
}

void forward_set_freed(uint64_t address, uint64_t size, bool freed)
{
	if (freed)
		end_range(address, size, true);
	else
		reset_range(address, size, false, begin_life);
}

void forward_remap(uint64_t address, uint64_t size)
{
	end_range(address, size, false);
	forward_protect(address, size);
}

void forward_protect(uint64_t address, uint64_t size)
{
	if (all_buffered)
		drain_range(address, size);
	fold_all_permits();
	forget_protection(address, size);
}
