/* Discovers which bytes threads share.
 *
 * Claims last across runs. A byte becomes shared once two threads have touched it and one has
 * written it; until then every access to it is unobserved. */
#include "sharing.h"

#include <signal.h>

#include "base/translations.h"
#include "guards.h"
#include "identity.h"
#include "probes.h"
#include "run_ahead.h"
#include "thread/changes.h"
#include "thread/descriptions.h"
#include "thread/endings.h"
#include "thread/own_copies.h"
#include "thread/stacks.h"
#include "thread/taint.h"

#define MOST_WATCHED_RANGES 256

static bool has_synchronising_sites;
static struct line *shared_lines;

struct range lent_lines[MOST_THREADS];

void note_lent(uint64_t line)
{
	uint32_t owner = owner_of_stack(line);
	if (owner == NO_OWNER || control->keeps_old_events)
		return;
	lent_lines[owner] = (struct range){MIN(lent_lines[owner].start ?: line, line), MAX(lent_lines[owner].end, line + LINE)};
	control->discovered = 1;
}

static void keep_initial(struct line *line)
{
	if (!line->has_initial)
		memcpy(line->initial, (void *)line->address, LINE);
	line->has_initial = true;
}

static struct claim *make_claim(uint64_t address)
{
	struct claim *claim = own_claim(address);
	if (!claim) {
		check_mapped(address, false);
		struct line *line = make_line(address);
		keep_initial(line);
		claim = allocate(sizeof *claim);
		*claim = (struct claim){.line = line, .next = line->claims, .thread = self->id};
		line->claims = claim;
	}
	return claim;
}

static bool is_in_interruption(void)
{
	return self->local.task.signal_frame && possible_alerts(ALERT_SIGNAL);
}

static void grant(struct claim *claim)
{
	const struct line *line = claim->line;
	if (is_in_interruption() || (has_guarded_pages && is_guarded(line->address)))
		return;
	ASSERT(claim->thread == self->id);
	uint64_t open = ~(line->shared | line->dead | line->watched | claim->freed | claim->tainted), own = own_copy_bytes(line->address);
	own &= ~claim->tainted;
	uint64_t readable = (claim->read | claim->written) & open, writable = claim->is_hot ? claim->written & open : 0;
	grant_permit(&self->permits, line->address, ~(readable | own), ~(writable | own), claim);
}

static void share(struct line *line, uint64_t bytes)
{
	bytes &= ~line->shared;
	if (!bytes)
		return;
	if (is_probing)
		end_probe(0);
	if (bytes & ~lent_bytes(line->address))
		note_lent(line->address);
	if (!line->shared) {
		line->next_shared = shared_lines;
		shared_lines = line;
	}
	line->shared |= bytes;
	if (is_identifying())
		expect_as_they_are(line->address, bytes);
	SharedLine *report = add_shared_line();
	report->address = line->address;
	report->bytes = bytes;
	memcpy(report->initial, line->initial, LINE);
	memcpy(report->current, (void *)line->address, LINE);
	for (struct claim *claim = line->claims; claim; claim = claim->next) {
		control->discovered |= ((claim->read | claim->written) & bytes) != 0;
		revoke_permit(&thread_by_id(claim->thread)->permits, line->address);
		if (claim->is_listed)
			list_as_changed(claim);
	}
}

void share_line(uint64_t address, uint64_t bytes)
{
	struct line *line = find_line(address);
	has_guarded_pages |= is_protection(address);
	has_synchronising_sites |= address - SYNCHRONISING_BASE < SYNCHRONISING_CAPACITY;
	if (is_protection(address))
		forget_jumps();
	note_lent(address);
	if (line && line->has_initial)
		share(line, bytes);
	else
		map_put(&awaited_lines, address | (LINE - 1), bytes | map_get(&awaited_lines, address | (LINE - 1)));
}

bool is_synchronising(uint64_t pc)
{
	return has_synchronising_sites && is_known_as_shared(SYNCHRONISING_BASE + pc % SYNCHRONISING_CAPACITY);
}

bool is_looked_at(uint64_t address)
{
	struct line *line = make_line(address);
	if (!(line->watched & BIT(address % LINE)))
		for (const struct claim *claim = line->claims; claim; claim = claim->next)
			revoke_permit(&thread_by_id(claim->thread)->permits, line->address);
	line->watched |= 0xfull << address % LINE;
	return is_known_as_shared(address);
}

static struct watched_range {
	uint64_t start, end;
	uint32_t thread;
	bool is_for_reads;
} watched_ranges[MOST_WATCHED_RANGES];
static uint32_t watched_count;

void watch_for_more_lines(uint64_t address, uint64_t size, bool is_for_reads)
{
	struct watched_range *range = watched_ranges, wanted = {address, address + size, self->id, is_for_reads};
	for (; range < watched_ranges + watched_count; range++) {
		bool covers = range->is_for_reads || (!is_for_reads && range->thread == self->id);
		if (covers && range->start <= wanted.start && wanted.end <= range->end)
			return;
	}
	/* To watch more than is needed only costs restarts. */
	if (watched_count == MOST_WATCHED_RANGES) {
		range--;
		wanted = (struct watched_range){MIN(range->start, wanted.start), MAX(range->end, wanted.end), 0, true};
	} else {
		watched_count++;
	}
	*range = wanted;
}

/* The thread is about to read or write a line for the first time. */
static void note_first_use(uint64_t address, bool writes)
{
	for (const struct watched_range *range = watched_ranges; range < watched_ranges + watched_count; range++)
		if (range->start <= address && address < range->end)
			control->discovered |= range->is_for_reads || (writes && range->thread != self->id);
}

static void note_touch(struct claim *claim, uint64_t address, uint64_t bytes, bool writes)
{
	struct line *line = claim->line;
	uint32_t owner = owner_of_stack(address);
	if (writes && bytes && !line->is_writable) {
		check_mapped(address, true);
		line->is_writable = true;
	}
	if (bytes && !(claim->written | (writes ? 0 : claim->read)))
		note_first_use(address, writes);
	if (owner != NO_OWNER && owner != self->id && bytes & ~lent_bytes(line->address)) {
		line->lent |= bytes;
		note_lent(line->address);
	}
}

static void extend_claim(struct claim *claim, uint64_t bytes, bool writes)
{
	struct line *line = claim->line;
	uint64_t fresh = bytes & ~(writes ? claim->written : claim->read | claim->written);
	if (writes && bytes & ~line->shared)
		list_as_changed(claim);
	if (!fresh)
		return;
	uint64_t contested = awaited_lines.count ? map_get(&awaited_lines, line->address | (LINE - 1)) : 0;
	for (const struct claim *other = line->claims; other; other = other->next)
		if (other != claim)
			contested |= fresh & (other->written | (writes ? other->read : 0));
	share(line, contested);
	*(writes ? &claim->written : &claim->read) |= bytes;
}

static void fail_on_freed(uint64_t address, enum touch how)
{
	if (!may_read_past_block())
		fail(how & TOUCH_HEADER ? CAUSE_DOUBLE_FREE : CAUSE_USE_AFTER_FREE, address);
}

/* Before the snapshot only faults and freed blocks matter, so whole lines are let through. */
static void touch_at_startup(uint64_t address, uint64_t bytes, enum touch how)
{
	const struct line *line = find_line(address);
	uint64_t alive = line ? ~line->dead : ~0ull;
	if (bytes & ~alive)
		fail_on_freed(address, how);
	check_mapped(address, how & TOUCH_WRITE);
	if (!has_guarded_pages || !is_guarded(address))
		grant_permit(&self->permits, address, ~alive, how & TOUCH_WRITE ? ~alive : ~0ull, NULL);
}

/* Returns which of the bytes are shared. */
static uint64_t touch_line(uint64_t address, uint64_t bytes, enum touch how)
{
	if (starting_up) {
		touch_at_startup(address, bytes, how);
		return 0;
	}
	struct claim *claim = make_claim(address);
	bytes &= ~own_copy_bytes(claim->line->address);
	if (how & TOUCH_SHARE) {
		/* In this order, bytes that nobody has touched yet are shared without a restart. */
		share(claim->line, awaited_lines.count ? map_get(&awaited_lines, address | (LINE - 1)) : 0);
		share(claim->line, bytes);
	}
	note_touch(claim, address, bytes, how & TOUCH_WRITE);
	extend_claim(claim, bytes, how & TOUCH_WRITE);
	if (how == TOUCH_READ && bytes == 0xfull << address % LINE && !(bytes & ~claim->line->watched))
		share(claim->line, bytes);
	if (is_in_interruption() && !(how & TOUCH_INTERNAL) && is_seen_by_handler(address))
		claim->handled |= bytes;
	share(claim->line, claim->handled & claim->written);
	if (bytes & (claim->line->dead | (claim->freed & ~claim->line->shared)))
		fail_on_freed(address, how);
	grant(claim);
	return bytes & claim->line->shared;
}

/* The last line of the address space would match an empty entry. */
static bool is_permitted(uint64_t address, uint64_t size, bool writes)
{
	return use_permit(&self->permits, address, size, writes);
}

bool search_touch(uint64_t address, uint64_t size, enum touch how)
{
	if (!(how & TOUCH_SHARE) && is_permitted(address, size, how & TOUCH_WRITE))
		return false;
	bool any = false, all = true;
	FOR_EACH_LINE(at, part, address, size) {
		uint64_t shared = touch_line(at, line_mask(at, part), how);
		any |= shared != 0;
		all &= shared == line_mask(at, part);
	}
	/* An event has one value, so it needs all of its bytes to be shared. */
	if (any && !all && !(how & TOUCH_SHARE))
		search_touch(address, size, how | TOUCH_SHARE);
	if (self->progress.lap_accesses_left)
		note_lap_access(address, size, how & TOUCH_WRITE);
	return any;
}

bool search_is_direct(uint64_t address, uint64_t size, bool writes)
{
	if (is_permitted(address, size, writes))
		return true;
	return starting_up && !(has_guarded_pages && is_guarded(address)) && !search_touch(address, size, writes);
}

bool search_set_freed(uint64_t address, uint64_t size, bool freed)
{
	bool shared = false;
	FOR_EACH_LINE(at, part, address, size) {
		uint64_t bytes = line_mask(at, part);
		if (starting_up) {
			struct line *line = make_line(at);
			line->dead = freed ? line->dead | bytes : line->dead & ~bytes;
			revoke_permit(&self->permits, at);
			continue;
		}
		struct claim *claim = make_claim(at);
		extend_claim(claim, bytes, true);
		list_as_changed(claim);
		claim->freed = freed ? claim->freed | bytes : claim->freed & ~bytes;
		shared |= (claim->line->shared & bytes) != 0;
		grant(claim);
	}
	return shared;
}

static bool is_only_of(uint32_t thread, uint64_t address)
{
	const struct line *line = find_line(address);
	return line && line->claims && line->claims->thread == thread && !line->claims->next && !shared_bytes(address);
}

static bool set_listed_lines_freed(struct map listed, uint64_t address, uint64_t size, bool freed, uint32_t except_of)
{
	bool shared = false;
	for (uint64_t i = 0; i < listed.capacity; i++) {
		uint64_t line = listed.entries[i].key & -LINE;
		if (line - address < size && !is_only_of(except_of, line) && isa_can_read(line))
			shared |= search_set_freed(line, LINE, freed);
	}
	return shared;
}

bool set_used_lines_freed(uint64_t address, uint64_t size, bool freed, uint32_t except_of)
{
	watch_for_more_lines(address, size, true);
	return set_listed_lines_freed(known_lines, address, size, freed, except_of) |
	       set_listed_lines_freed(awaited_lines, address, size, freed, except_of);
}

void free_lent(uint64_t line_address, uint64_t bytes)
{
	struct claim *claim = make_claim(line_address);
	share(claim->line, bytes);
	extend_claim(claim, bytes, true);
	list_as_changed(claim);
	claim->freed |= bytes;
}

void restore_shared_memory(void)
{
	for (const struct line *line = shared_lines; line; line = line->next_shared)
		restore_bytes(line, line->shared);
}

struct taint search_memory_taint(uint64_t address, uint64_t size)
{
	struct taint taint = {0};
	FOR_EACH_LINE(at, part, address, size) {
		const struct claim *claim = own_claim(at);
		for (uint64_t bytes = claim ? claim->tainted & line_mask(at, part) : 0; bytes; bytes &= bytes - 1)
			taint = taint_union(taint, claim->taints[__builtin_ctzll(bytes)]);
	}
	return taint;
}

void search_set_memory_taint(uint64_t address, uint64_t size, struct taint taint)
{
	FOR_EACH_LINE(at, part, address, size) {
		struct claim *claim = make_claim(at);
		uint64_t bytes = line_mask(at, part);
		/* Under ARMv8 an access to shared bytes has them all shared, and the explorer follows it. */
		if (!taint.picked || (settings->is_armv8 && bytes & claim->line->shared)) {
			claim->tainted &= ~bytes;
			continue;
		}
		if (settings->is_armv8)
			note_private_store(taint);
		if (!claim->taints)
			claim->taints = allocate(LINE * sizeof *claim->taints);
		for (uint64_t i = 0; i < part; i++)
			claim->taints[at % LINE + i] = taint;
		claim->tainted |= bytes;
		list_as_changed(claim);
		grant(claim);
	}
}
