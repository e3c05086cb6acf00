/* mmap and its kin. Start-up and forward runs have the process to themselves, and their calls take
 * effect. Other runs of a search still need the memory, so there it is marked as freed or guarded. */
#include "mappings.h"

#include <sys/mman.h>

#include "base/translations.h"
#include "events/events.h"
#include "forward/forward.h"
#include "heap/arenas.h"
#include "kernel.h"
#include "search/sharing.h"
#include "thread/endings.h"
#include "thread/lines.h"
#include "thread/prototype.h"
#include "thread/stacks.h"
#include "waiting/held_locks.h"
#include "world.h"

#define GUARD_INSTALL 102
#define GUARD_REMOVE 103
#define MAPPING_STRIDE (1ull << 32)
#define MAPPING_SLOTS OWNERS_CAPACITY
_Static_assert(MAPPING_SLOTS * MAPPING_STRIDE <= THREADS_BASE - MAPPINGS_BASE, "the slots fit");

uint64_t protection_changes;
static bool has_asked_to_execute, has_unloaded_code;
/* All that the loader has mapped during start-up lies between these. */
static uint64_t late_start = UINT64_MAX, late_end;

bool may_be_generated(uint64_t address)
{
	bool is_stack = address - guest->general[STACK_POINTER] < BIG_PAGE && settings->has_executable_stack;
	return (has_asked_to_execute || is_stack) && isa_can_read(address);
}

static bool is_ours(uint64_t address, uint64_t size)
{
	return address + size > CHANNEL_BASE && address < region_of(MOST_THREADS);
}

static bool is_called_by_loader(void)
{
	return guest_site() - settings->loader[0] < settings->loader[1];
}

bool is_file_mapping(uint64_t address)
{
	return address - MAPPINGS_BASE < MAPPING_SLOTS * MAPPING_STRIDE;
}

bool is_loaded_late(uint64_t address)
{
	return is_file_mapping(address) || (late_start <= address && address < late_end);
}

bool may_be_unloaded(uint64_t pc)
{
	return (has_unloaded_code && !isa_can_read(pc)) || (has_guarded_pages && !control->keeps_old_events && is_guarded(pc));
}

void check_code(uint64_t pc)
{
	if (!isa_can_read(pc))
		fault_at(pc);
	check_guards(pc, 1, false);
}

/* What the kernel would give a page that is discarded: zeros, or the contents of its file. */
static void read_pristine(uint64_t *contents, uint64_t page)
{
	uint64_t kept[PAGE_BYTES / 8];
	memcpy(kept, (void *)page, PAGE_BYTES);
	kernel(SYS_madvise, page, PAGE_BYTES, MADV_DONTNEED);
	memcpy(contents, (void *)page, PAGE_BYTES);
	memcpy((void *)page, kept, PAGE_BYTES);
}

/* A line that nobody writes needs no store if it is as it should be. */
static void reset_pages(uint64_t address, uint64_t size, bool to_zeros)
{
	uint64_t contents[PAGE_BYTES / 8] = {0};
	watch_for_more_lines(address, size, false);
	for (uint64_t page = address; page < address + size; page += PAGE_BYTES) {
		if (!isa_can_write(page))
			continue;
		if (!to_zeros)
			read_pristine(contents, page);
		for (uint64_t line = page, *wanted = contents; line < page + PAGE_BYTES; line += LINE, wanted += LINE / 8) {
			bool is_dirty = was_written(line);
			for (int word = 0; !is_dirty && word < LINE / 8; word++)
				is_dirty = ((uint64_t *)line)[word] != wanted[word];
			if (is_dirty)
				write_bytes(line, wanted, LINE, INTERNALLY);
		}
	}
}

/* Tells the driver that a range is about to hold other memory, or none. */
static void replace_range(uint64_t address, uint64_t size)
{
	protection_changes++;
	if (runs_forward)
		forward_remap(address, size);
	else
		revoke_permits(&self->permits);
}

static uint64_t slot_for(uint64_t key)
{
	uint64_t *owners = CHANNEL(uint64_t, OWNERS_AT);
	for (uint64_t tries = 0, slot = key; tries < MAPPING_SLOTS; tries++) {
		uint64_t *owner = &owners[++slot % MAPPING_SLOTS];
		if (!*owner || *owner == key) {
			*owner = key;
			return MAPPINGS_BASE + slot % MAPPING_SLOTS * MAPPING_STRIDE;
		}
	}
	halt(CAUSE_MEMORY, 0);
}

/* Translations outlive a run, so whatever may hold code has an address that nothing else gets. */
int64_t map_for_good(uint64_t address, uint64_t size, int protection, int flags, struct backing file)
{
	static struct map done, repeats;
	uint64_t key = mix(mix(mix(mix(0, file.identity), file.offset), size), protection) | 1;
	bool may_be_code = !file.identity || flags & MAP_DENYWRITE || protection & PROT_EXEC;
	if (runs_forward && flags & MAP_FIXED)
		replace_range(address, size);
	if (runs_forward && (flags & MAP_FIXED || !may_be_code)) {
		flags = (flags & MAP_FIXED) | MAP_PRIVATE | (file.identity ? 0 : MAP_ANONYMOUS);
		return kernel(SYS_mmap, address, size, protection, flags, file.identity ? file.host : -1, file.offset);
	}
	if (size > MAPPING_STRIDE)
		halt(CAUSE_MEMORY, 0);
	if (runs_forward) {
		map_put(&repeats, key, map_get(&repeats, key) + 1);
		address = slot_for(mix(key, map_get(&repeats, key)) | 1);
	} else if (!(flags & MAP_FIXED)) {
		key = mix(mix(key, self->id), self->local.mappings++) | 1;
		address = slot_for(key);
	}
	key = mix(key, address) | 1;
	if (map_get(&done, key))
		return address;
	flags = MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE | (file.identity ? 0 : MAP_ANONYMOUS);
	long result = kernel(SYS_mmap, address, size, protection | PROT_READ, flags, file.identity ? file.host : -1, file.offset);
	if (!failed(result))
		map_put(&done, key, 1);
	return result;
}

static int64_t map_in_search(uint64_t size, int protection, int flags)
{
	bool is_guardable = size <= (protection ? MOST_GUARDED : BIG_PAGE) && !is_called_by_loader();
	/* Room is reserved so, to be made usable in parts or to have a library mapped into it. */
	if (!(protection & PROT_WRITE) && !is_guardable)
		return map_for_good(0, size, protection, flags, (struct backing){0});
	uint64_t address = take_memory(size, PAGE_BYTES, 0);
	if (address && !(protection & PROT_WRITE))
		set_protection(address, size, protection);
	return address ?: (uint64_t)-ENOMEM;
}

static int64_t replace_in_search(uint64_t address, uint64_t size, int protection, int flags)
{
	if (is_file_mapping(address) && is_called_by_loader())
		return map_for_good(address, size, protection, flags, (struct backing){0});
	if (flags & MAP_FIXED_NOREPLACE || failed(kernel(SYS_mprotect, address, size, PROT_READ | PROT_WRITE)))
		return NOT_EMULATED;
	set_protection(address, size, PROT_READ | PROT_WRITE);
	if (size <= MOST_MARKED)
		revive_range(address, size);
	else if (!control->keeps_old_events)
		set_life_of_used_lines(address, size, true, NO_OWNER);
	reset_pages(address, size, true);
	if (!(protection & PROT_WRITE))
		set_protection(address, size, protection);
	return address;
}

int64_t check_mapping(const uint64_t *arguments)
{
	uint64_t address = arguments[0], size = ROUND_UP(arguments[1], PAGE_BYTES);
	int flags = arguments[3];
	bool is_fixed = flags & (MAP_FIXED | MAP_FIXED_NOREPLACE);
	if (!size || (is_fixed && address % PAGE_BYTES) || !(flags & MAP_TYPE))
		return -EINVAL;
	if (is_fixed && is_ours(address, size) && !is_heap(address) && !is_file_mapping(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	if (!(flags & MAP_ANONYMOUS) && is_fixed && starting_up)
		replace_range(address, size);
	return 0;
}

void note_file_mapping(int64_t address, uint64_t size)
{
	if (starting_up && is_called_by_loader() && !failed(address))
		late_start = MIN(late_start, (uint64_t)address), late_end = MAX(late_end, address + size);
}

static int64_t map_fresh(const uint64_t *arguments)
{
	uint64_t address = arguments[0], size = ROUND_UP(arguments[1], PAGE_BYTES);
	int flags = arguments[3];
	bool is_fixed = flags & (MAP_FIXED | MAP_FIXED_NOREPLACE);
	has_asked_to_execute |= arguments[2] & PROT_EXEC;
	bool is_loaders = !is_fixed && arguments[2] == PROT_NONE && is_called_by_loader();
	if (starting_up || (runs_forward && !is_loaders)) {
		if (flags & MAP_FIXED)
			replace_range(address, size);
		/* Memory that is shared with the snapshot would carry one run's stores into the next. */
		flags = (flags & ~(MAP_TYPE | MAP_POPULATE | MAP_LOCKED)) | MAP_PRIVATE;
		long result = kernel(SYS_mmap, address, size, arguments[2], flags, -1);
		if (making_prototype && flags & MAP_STACK)
			note_prototype_mapping(result, size);
		return result;
	}
	if (is_fixed)
		return replace_in_search(address, size, arguments[2], flags);
	return runs_forward ? map_for_good(0, size, PROT_NONE, flags, (struct backing){0}) : map_in_search(size, arguments[2], flags);
}

static int64_t protect_in_search(uint64_t address, uint64_t size, int protection)
{
	long error = protection & PROT_WRITE ? kernel(SYS_mprotect, address, size, PROT_READ | PROT_WRITE)
					     : kernel(SYS_madvise, address, size, MADV_NORMAL);
	if (!error && !is_called_by_loader())
		set_protection(address, size, protection);
	return error;
}

int64_t protect(uint64_t address, uint64_t size, int protection)
{
	has_asked_to_execute |= protection & PROT_EXEC;
	if (self->local.handling)
		halt(CAUSE_HANDLER_REPAIRS, 0);
	if (is_checker_memory(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	if (is_shared_file(address) && !(protection & PROT_WRITE))
		refuse(REFUSE_ARGUMENT, protection);
	if (is_shared_file(address))
		return 0;
	if (protection & PROT_WRITE && ask(REPLY_WRITABLE, address, size))
		halt(CAUSE_GENERATED_CODE, address);
	protection_changes++;
	if (runs_forward)
		forward_protect(address, size);
	else if (starting_up)
		revoke_permits(&self->permits);
	else
		return protect_in_search(address, size, protection);
	return kernel(SYS_mprotect, address, size, protection);
}

/* The controller keeps a library's translations, so nothing else may come to have its addresses. */
static int64_t unmap_for_real(uint64_t address, uint64_t size, bool has_code)
{
	replace_range(address, size);
	if (has_code) {
		has_unloaded_code = true;
		forget_jumps();
	}
	if (has_code || is_file_mapping(address))
		return kernel(SYS_mprotect, address, size, PROT_NONE), 0;
	return kernel(SYS_munmap, address, size);
}

/* No access fetches an instruction, so code is guarded rather than freed. */
static void unload_in_search(uint64_t address, uint64_t size)
{
	for (uint64_t end = address + size, next; address < end; address = next) {
		bool is_code = ask(REPLY_WRITABLE, address, PAGE_BYTES);
		for (next = address + PAGE_BYTES; next < end && (bool)ask(REPLY_WRITABLE, next, PAGE_BYTES) == is_code;)
			next += PAGE_BYTES;
		if (is_code)
			set_protection(address, next - address, PROT_NONE);
		else
			set_life_of_used_lines(address, next - address, false, NO_OWNER);
	}
}

static void unmap_in_search(uint64_t address, uint64_t size)
{
	/* To free all of a thread's stack would make an event of each access to it. */
	uint32_t user = control->keeps_old_events ? NO_OWNER : ended_thread_with_stack(address, size);
	if (user != NO_OWNER)
		return set_life_of_used_lines(address, size, false, user);
	bool marks_all = size <= MOST_MARKED && !is_file_mapping(address), is_marked = marks_all;
	for (uint64_t page = address; marks_all && page < address + size; page += PAGE_BYTES)
		if (isa_can_write(page))
			release_range(page, PAGE_BYTES);
		else
			is_marked = false;
	if (!is_marked && !control->keeps_old_events)
		set_life_of_used_lines(address, size, false, NO_OWNER);
}

int64_t unmap(uint64_t address, uint64_t size)
{
	if (is_checker_memory(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	check_none_held(address, size);
	if (is_shared_file(address))
		unmap_contents(address, size);
	if (is_ours(address, size) && !is_heap(address) && !is_file_mapping(address))
		return 0;
	bool has_code = !is_heap(address) && ask(REPLY_WRITABLE, address, size);
	if ((starting_up || runs_forward) && !is_heap(address))
		return unmap_for_real(address, size, has_code);
	if (starting_up || runs_forward)
		release_range(address, size);
	else if (has_code && !control->keeps_old_events)
		unload_in_search(address, size);
	else
		unmap_in_search(address, size);
	return 0;
}

int64_t advise(uint64_t address, uint64_t size, int advice)
{
	/* As in a kernel without them. Since 2.42, glibc tries the first on each thread's stack. */
	if (advice == GUARD_INSTALL || advice == GUARD_REMOVE)
		return -EINVAL;
	if (advice == MADV_REMOVE || advice > MADV_POPULATE_WRITE)
		refuse(REFUSE_ARGUMENT, advice);
	/* The kernel may take such pages at any time until they are written again. */
	if (advice == MADV_FREE && !is_shared_file(address) && !control->keeps_old_events && choose(2))
		advice = MADV_DONTNEED;
	if (advice != MADV_DONTNEED || is_shared_file(address))
		return 0;
	if (is_checker_memory(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	if (runs_forward)
		forward_remap(address, size);
	if (starting_up || runs_forward)
		return kernel(SYS_madvise, address, size, advice);
	/* glibc gives back the unused part of a stack when its thread ends. */
	if (guest->general[STACK_POINTER] - (address + size) > BIG_PAGE)
		reset_pages(address, size, is_heap(address));
	return 0;
}

int64_t remap(uint64_t address, uint64_t size, uint64_t new_size, int flags)
{
	if ((!starting_up && !runs_forward) || is_ours(address, size) || flags & ~MREMAP_MAYMOVE)
		return settings->imports[IMPORT_CREATE] ? NOT_EMULATED : -ENOMEM;
	if (runs_forward)
		note_unsearchable();
	replace_range(address, size);
	return kernel(SYS_mremap, address, size, new_size, flags);
}

int64_t note_guarded_stack(int64_t address, uint64_t size, int protection)
{
	if (protection == PROT_NONE && !failed(address) && !settings->imports[IMPORT_CREATE])
		self->local.last_mapping[0] = address, self->local.last_mapping[1] = address + size;
	return address;
}

int64_t map_anonymous(const uint64_t *arguments)
{
	return note_guarded_stack(map_fresh(arguments), ROUND_UP(arguments[1], PAGE_BYTES), arguments[2]);
}
