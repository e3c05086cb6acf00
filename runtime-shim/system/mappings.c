/* mmap and its kin. After the snapshot nothing is really unmapped or made less accessible, since
 * other threads and runs still need it. */
#include <sys/mman.h>

#include "library/heap.h"
#include "library/template.h"
#include "mappings.h"
#include "sharing.h"
#include "syscalls.h"
#include "world.h"

#define PAGE 4096
#define MAPPING_STRIDE (1ull << 32)
#define MAPPING_SLOTS ((THREADS_BASE - MAPPINGS_BASE) / MAPPING_STRIDE)
/* Use of unmapped memory is found in ranges up to this size. */
#define MOST_MARKED (16 << 20)

static bool has_asked_to_execute;

bool may_be_generated(uint64_t address)
{
	bool is_stack = address - guest->general[STACK_POINTER] < BIG_PAGE && settings->has_executable_stack;
	return (has_asked_to_execute || is_stack) && isa_can_read(address);
}

static bool is_ours(uint64_t address, uint64_t size)
{
	return address + size > CHANNEL_BASE && address < region_of(MOST_THREADS);
}

static bool is_heap(uint64_t address)
{
	return address - THREADS_BASE < MOST_THREADS * THREAD_STRIDE && address % THREAD_STRIDE >= THREAD_HEAP_START;
}

bool is_file_mapping(uint64_t address)
{
	return address - MAPPINGS_BASE < MAPPING_SLOTS * MAPPING_STRIDE;
}

/* Lines that nobody has written since the snapshot need clearing only if they were not zero then. */
static void clear(uint64_t address, uint64_t size)
{
	for (uint64_t line = address; line < address + size; line += LINE) {
		bool is_dirty = was_written(line);
		for (int word = 0; !is_dirty && isa_can_read(line) && word < LINE / 8; word++)
			is_dirty = ((uint64_t *)line)[word];
		if (is_dirty)
			fill_bytes(line, 0, LINE, INTERNALLY);
	}
}

/* A file mapped by a thread, as by dlopen, stays for good at an address made from who mapped it. */
int64_t map_for_good(uint64_t address, uint64_t size, int protection, int flags, struct backing file)
{
	static struct map owners, done;
	uint64_t key = mix(mix(mix(mix(0, file.identity), file.offset), size), protection);
	if (!(flags & MAP_FIXED)) {
		key = mix(mix(key, self->id), self->local.mappings++) | 1;
		if (size > MAPPING_STRIDE || owners.count >= MAPPING_SLOTS)
			halt(CAUSE_MEMORY, 0);
		uint64_t slot = key, owner;
		do
			address = MAPPINGS_BASE + slot++ % MAPPING_SLOTS * MAPPING_STRIDE;
		while ((owner = map_get(&owners, address)) && owner != key);
		map_put(&owners, address, key);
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

static int64_t map(const uint64_t *arguments)
{
	uint64_t address = arguments[0], size = ROUND_UP(arguments[1], PAGE);
	int flags = arguments[3];
	bool is_fixed = flags & (MAP_FIXED | MAP_FIXED_NOREPLACE);
	if (!size)
		return -EINVAL;
	if (is_fixed && is_ours(address, size) && !is_heap(address) && !is_file_mapping(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	if (is_fixed && starting_up)
		revoke_permits(&self->permits);
	if (!(flags & MAP_ANONYMOUS))
		return map_file(arguments);
	has_asked_to_execute |= arguments[2] & PROT_EXEC;
	if (starting_up) {
		long result = kernel(SYS_mmap, address, size, arguments[2], flags, -1);
		if (making_template)
			note_template_mapping(result, size);
		return result;
	}
	/* The loader reserves room so, and then maps a library's parts into it. */
	if (!is_fixed && arguments[2] == PROT_NONE)
		return map_for_good(0, size, PROT_NONE, flags, (struct backing){0});
	if (!is_fixed)
		return take_memory(size, PAGE, 0) ?: (uint64_t)-ENOMEM;
	if (is_file_mapping(address))
		return map_for_good(address, size, arguments[2], flags, (struct backing){0});
	if (flags & MAP_FIXED_NOREPLACE || failed(kernel(SYS_mprotect, address, size, PROT_READ | PROT_WRITE)))
		return NOT_EMULATED;
	clear(address, size);
	return address;
}

static int64_t protect(uint64_t address, uint64_t size, int protection)
{
	has_asked_to_execute |= protection & PROT_EXEC;
	if (self->local.handling)
		halt(CAUSE_HANDLER_REPAIRS, 0);
	if (is_checker_memory(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	if (protection & PROT_WRITE && ask(REPLY_WRITABLE, address, size))
		halt(CAUSE_GENERATED_CODE, address);
	if (starting_up) {
		revoke_permits(&self->permits);
		return kernel(SYS_mprotect, address, size, protection);
	}
	return protection & PROT_WRITE ? kernel(SYS_mprotect, address, size, PROT_READ | PROT_WRITE) : 0;
}

static int64_t unmap(uint64_t address, uint64_t size)
{
	if (is_checker_memory(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	if (starting_up && !is_ours(address, size)) {
		/* The controller keeps a library's translations, so its code must stay where it is. */
		revoke_permits(&self->permits);
		return ask(REPLY_WRITABLE, address, size) ? 0 : kernel(SYS_munmap, address, size);
	}
	bool is_plain = !is_ours(address, size) || is_heap(address);
	for (uint64_t page = address; is_plain && size <= MOST_MARKED && page < address + size; page += PAGE)
		if (isa_can_write(page))
			release_range(page, PAGE);
	return 0;
}

int64_t mapping_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t address = arguments[0], size = ROUND_UP(arguments[1], PAGE), stack = guest->general[STACK_POINTER];
	switch (number) {
	case SYS_mmap:
		return map(arguments);
	case SYS_mprotect:
		return protect(address, size, arguments[2]);
	case SYS_munmap:
		return unmap(address, size);
	case SYS_madvise:
		if (starting_up && (int)arguments[2] == MADV_DONTNEED && !is_checker_memory(address))
			return kernel(SYS_madvise, address, size, MADV_DONTNEED);
		/* glibc gives back the unused part of a stack when its thread ends. */
		if ((int)arguments[2] == MADV_DONTNEED && stack - (address + size) > BIG_PAGE)
			clear(address, size);
		return 0;
	/* The allocators that use these do without. */
	case SYS_brk:
		return kernel(SYS_brk, starting_up ? address : 0);
	case SYS_mremap:
		if (!starting_up || is_ours(address, size) || arguments[3] & MREMAP_FIXED)
			return settings->imports[IMPORT_CREATE] ? NOT_EMULATED : -ENOMEM;
		revoke_permits(&self->permits);
		return kernel(SYS_mremap, address, size, arguments[2], arguments[3]);
	case SYS_msync:
		return 0;
	default:
		return NOT_EMULATED;
	}
}
