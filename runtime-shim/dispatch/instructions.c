/* The program's own memory instructions. The shim puts the value that the thread should see at the
 * address, lets the instruction run, and logs afterwards what it wrote. */
#include "instructions.h"

#include "access/access.h"
#include "access/strengthening.h"
#include "events/events.h"
#include "events/touches.h"
#include "search/sharing.h"
#include "system/alerts.h"
#include "system/mappings.h"
#include "thread/endings.h"
#include "thread/taint.h"

/* The widest access is `xrstor`. */
#define MOST_BYTES 2752

static bool has(const Site *site, int option)
{
	return site->options & BIT(option);
}

static enum touch touch_for(const Site *site, bool writes)
{
	bool orders = ORDERS_ARE_EXPLICIT && given_order(site->order) > ORDER_RELAXED;
	return writes | (!orders ? 0 : settings->tracks_dependencies ? TOUCH_SHARE : TOUCH_ATOMIC);
}

/* An x86 `mov` acquires or releases. On AArch64 that takes a barrier, which is an event of its own. */
static uint8_t order_of(const Site *site, uint8_t op)
{
	if (site->order != ORDER_PLAIN || !is_synchronising(site->pc))
		return site->order;
	return ORDERS_ARE_EXPLICIT ? ORDER_RELAXED : op == OP_LOAD ? ORDER_ACQUIRE : ORDER_RELEASE;
}

static struct event event_at(const Site *site, uint8_t op, uint64_t address, uint32_t size)
{
	return (struct event){
		.op = op,
		.order = given_order(order_of(site, op)),
		.size = size,
		.address = address,
		.on_address = taint_of(site->address_from),
	};
}

static int half_of(const Site *site, uint32_t offset)
{
	return has(site, OPTION_PAIR) && offset >= site->size / 2;
}

/* The size of the single-copy atomic piece at an offset into an access. */
static uint32_t piece_of(const Site *site, uint64_t address, uint32_t size, uint32_t offset)
{
	uint32_t rest = MIN(site->piece - offset % site->piece, size - offset);
	return control->keeps_old_events ? rest : isa_atomic_part(address + offset, rest);
}

/* Later pieces may pause the thread, so the values are put in place only once all are known. */
static void load_pieces(const Site *site, uint64_t address, uint32_t size, struct taint results[2])
{
	uint8_t bytes[MOST_BYTES];
	bool any_shared = false;
	for (uint32_t offset = 0, step; offset < size; offset += step) {
		step = piece_of(site, address, size, offset);
		struct event event = event_at(site, OP_LOAD, address + offset, step);
		bool is_shared = touch(event.address, step, touch_for(site, false));
		struct taint taint = event.on_data = memory_taint(event.address, step);
		value_t value = is_shared ? receive(&event) : peek(event.address, step);
		taint = is_shared ? taint_of_read(self->progress.events - 1, taint) : taint_union(taint, event.on_address);
		results[half_of(site, offset)] = taint_union(results[half_of(site, offset)], taint);
		memcpy(bytes + offset, &value, step);
		any_shared |= is_shared;
	}
	/* A thread may have been waiting in a library when that was unloaded. */
	if (any_shared && !site->continues && site->kind == SITE_LOAD && may_be_unloaded(site->pc))
		check_code(site->pc);
	for (uint32_t offset = 0; any_shared && offset < size; offset += 16) {
		uint32_t step = MIN(16, size - offset);
		show_value(address + offset, step, peek((uint64_t)bytes + offset, step));
	}
}

static void store_pieces(const Site *site, uint64_t address, uint32_t size, struct taint loaded)
{
	/* Every piece is checked first, since a fault would leave the others' stores half logged. */
	for (uint32_t offset = 0, step; offset < size && (step = piece_of(site, address, size, offset)) < size; offset += step)
		touch(address + offset, step, touch_for(site, true));
	for (uint32_t offset = 0, step; offset < size; offset += step) {
		step = piece_of(site, address, size, offset);
		struct event event = event_at(site, OP_STORE, address + offset, step);
		event.on_data = taint_union(loaded, taint_of(site->data_from[half_of(site, offset)]));
		event.traits = has(site, OPTION_STREAMING) ? BIT(TRAIT_STREAMING) : 0;
		if (touch(event.address, step, touch_for(site, true)))
			emit_later(&event);
		set_memory_taint(event.address, step, taint_union(event.on_data, event.on_address));
	}
}

static void set_results(const Site *site, const struct taint results[2], bool with_operands)
{
	struct taint operands = with_operands ? taint_of(site->data_from[0]) : (struct taint){0};
	set_taint(site->result_to[0], taint_union(results[0], operands));
	set_taint(site->result_to[1], taint_union(results[1], operands));
}

void access_pieces(const Site *site, uint64_t address, uint32_t size)
{
	struct taint results[2] = {0};
	if (size > MOST_BYTES)
		halt(CAUSE_INSTRUCTION, 0);
	check_protection(address, size, site->kind != SITE_LOAD);
	if (site->kind != SITE_STORE)
		load_pieces(site, address, size, results);
	if (site->kind != SITE_LOAD)
		store_pieces(site, address, size, results[0]);
	set_results(site, results, true);
}

static struct update reserve_at(const Site *site, uint64_t address, uint8_t traits, value_t expected)
{
	struct how how = {.order = given_order(site->order), .traits = traits, .on_address = taint_of(site->address_from)};
	struct taint compared = traits & BIT(TRAIT_COMPARES) ? taint_of(site->data_from[1]) : (struct taint){0};
	how.is_fenced = !ORDERS_ARE_EXPLICIT && settings->tracks_dependencies;
	if (how.is_fenced)
		fence(ORDER_SEQ_CST);
	struct update update = reserve(address, site->size, how, expected, compared);
	if (update.is_shared)
		show_value(address, site->size, update.value);
	return update;
}

static void commit_later(const Site *site, uint64_t address, bool is_shared, struct taint data)
{
	struct event event = event_at(site, OP_COMMIT, address, site->size);
	event.on_data = data;
	if (is_shared)
		emit_later(&event);
	else if (!settings->tracks_dependencies)
		fence(ORDER_SEQ_CST);
	set_memory_taint(address, site->size, taint_union(data, event.on_address));
}

/* `data_from[0]` is what gets written. `data_from[1]` is what is compared, or for other updates
 * is not empty if the new value depends on the old. */
static void update_site(const Site *site, uint64_t address)
{
	bool compares = site->kind == SITE_COMPARE_SWAP;
	value_t expected = compares ? isa_expected(site) : 0;
	uint8_t traits = BIT(compares ? TRAIT_COMPARES : TRAIT_ALWAYS) | (has(site, OPTION_NO_RETURN) ? BIT(TRAIT_NO_RETURN) : 0);
	struct update update = reserve_at(site, address, traits, expected);
	struct taint data = taint_of(site->data_from[0]);
	if (compares && update.value != expected)
		abandon(&update, given_order(site->order));
	else if (compares)
		commit_later(site, address, update.is_shared, taint_union(data, (struct taint){0, taint_of(site->data_from[1]).picked}));
	else
		commit_later(site, address, update.is_shared, site->data_from[1] ? taint_union(data, update.taint) : data);
	set_results(site, (struct taint[2]){update.taint, update.taint}, !ORDERS_ARE_EXPLICIT);
}

/* An exclusive pair is an update if its store is the thread's next event. The lowest bit of
 * `local.exclusive` says whether the load was an event; `exclusive_fails` that it must not succeed. */
static void load_exclusive(const Site *site, uint64_t address)
{
	bool may_fail = has(site, OPTION_MAY_FAIL) || (site->may_tear && !control->keeps_old_events);
	clear_exclusive();
	self->local.exclusive_fails = may_fail && choose(2);
	if (self->local.exclusive_fails) {
		struct taint results[2] = {0};
		load_pieces(site, address, site->size, results);
		set_results(site, results, false);
		return;
	}
	struct update update = reserve_at(site, address, 0, 0);
	self->local.exclusive = address << 1 | update.is_shared;
	self->progress.monitor = (struct monitor){address, may_fail};
	self->progress.exclusive_read = self->progress.events - 1;
	set_results(site, (struct taint[2]){update.taint, update.taint}, false);
}

void close_exclusive(void)
{
	bool is_open = self->local.exclusive & 1;
	self->local.exclusive = 0;
	if (is_open)
		emit(&(struct event){.op = OP_ABANDON, .order = ORDER_ACQUIRE});
}

void clear_exclusive(void)
{
	close_exclusive();
	self->progress.monitor.address = 0;
}

/* After other events the store is an update of its own, and the explorer discards an execution in
 * which another thread has written since the load. Failure has to be a choice, then. */
static void resume_exclusive(const Site *site, uint64_t address)
{
	struct monitor monitor = self->progress.monitor;
	if (monitor.address != address || (!monitor.has_chosen && choose(2)))
		return;
	reserve_at(site, address, BIT(TRAIT_ALWAYS) | BIT(TRAIT_NO_RETURN) | BIT(TRAIT_RESUMES), self->progress.exclusive_read);
	self->local.exclusive = address << 1 | 1;
}

/* Translated code stores if `context->target` is 0, and makes that the instruction's status. */
static void store_exclusive(const Site *site, uint64_t address)
{
	if (!self->local.exclusive)
		resume_exclusive(site, address);
	uint64_t exclusive = self->local.exclusive;
	context->target = exclusive >> 1 != address;
	set_taint(site->result_to[0], (struct taint){0});
	if (context->target) {
		clear_exclusive();
		return;
	}
	self->local.exclusive = self->progress.monitor.address = 0;
	commit_later(site, address, exclusive & 1, taint_of(site->data_from[0] | site->data_from[1]));
}

void access_site(const Site *site, uint64_t address)
{
	if (is_interruptible())
		before_access(site, address);
	branch_on(taint_of(site->address_from));
	struct progress *progress = &self->progress;
	if (site->kind == SITE_LOAD && site->operand == progress->echo_block && address == progress->echo_address) {
		progress->echo_block = 0;
		show_value(address, MIN(site->size, sizeof(value_t)), progress->echo_value);
	} else if (site->kind == SITE_UPDATE || site->kind == SITE_COMPARE_SWAP) {
		update_site(site, address);
	} else if (site->kind == SITE_LOAD_EXCLUSIVE) {
		load_exclusive(site, address);
	} else if (site->kind == SITE_STORE_EXCLUSIVE) {
		store_exclusive(site, address);
	} else {
		access_pieces(site, address, site->size);
	}
}
