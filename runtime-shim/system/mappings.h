/* Between the program's address space and the files that it maps. */
#pragma once

#include "runtime.h"

/* A real file, open for reading. `identity` is the same in every run, and 0 for no file. */
struct backing {
	uint64_t identity, offset;
	int host;
};

/* mappings.c */
bool is_file_mapping(uint64_t address);
/* Such memory is the file's own contents, which outlive the mapping. */
bool is_shared_file(uint64_t address);
/* Whether it may belong to a library that `dlopen` has loaded. */
bool is_loaded_late(uint64_t address);
/* Whether the code at an address may be gone; and the look at it, which does not return if it is. */
bool may_be_unloaded(uint64_t pc);
void check_code(uint64_t pc);
int64_t map_for_good(uint64_t address, uint64_t size, int protection, int flags, struct backing file);

/* file_mappings.c: takes the arguments of mmap. */
int64_t map_file(const uint64_t *arguments);

/* protections.c */
#define MOST_GUARDED (16 << 20)
extern bool has_guarded_pages;
bool is_protection(uint64_t address);
bool is_guarded(uint64_t address);
void set_protection(uint64_t address, uint64_t size, int protection);
void check_guards(uint64_t address, uint64_t size, bool writes);

static inline void check_protection(uint64_t address, uint64_t size, bool writes)
{
	if (has_guarded_pages)
		check_guards(address, size, writes);
}

/* In an unmapped range up to this size every line is marked, and in a larger one those in use. */
#define MOST_MARKED (16 << 20)
/* contents.c */
void unmap_contents(uint64_t address, uint64_t size);
/* tasks.c. The child that `clone` last gave a stack in this range, if it has exited; else NO_OWNER. */
uint32_t ended_thread_with_stack(uint64_t address, uint64_t size);
