/* Between the program's address space and the files that it maps. */
#pragma once

#include "search/guards.h"

/* Counts the calls that may have changed what is executable. */
extern uint64_t protection_changes;

/* A real file, open for reading. `identity` is the same in every run, and 0 for no file. */
struct backing {
	uint64_t identity, offset;
	int host;
};

/* mappings.c */
bool is_file_mapping(uint64_t address);
/* Whether it may belong to a library that `dlopen` has loaded. */
bool is_loaded_late(uint64_t address);
/* Whether the code at an address may be gone; and the look at it, which does not return if it is. */
bool may_be_unloaded(uint64_t pc);
void check_code(uint64_t pc);
int64_t map_for_good(uint64_t address, uint64_t size, int protection, int flags, struct backing file);
/* Whether the program may have put code at an address that is in no file. */
bool may_be_generated(uint64_t address);
/* Takes the arguments of mmap, and returns 0 or an error. */
int64_t check_mapping(const uint64_t *arguments);
void note_file_mapping(int64_t address, uint64_t size);
int64_t protect(uint64_t address, uint64_t size, int protection);
int64_t unmap(uint64_t address, uint64_t size);
int64_t advise(uint64_t address, uint64_t size, int advice);
int64_t remap(uint64_t address, uint64_t size, uint64_t new_size, int flags);
/* A thread library maps a stack with no access at first, to leave a guard below it. */
int64_t note_guarded_stack(int64_t address, uint64_t size, int protection);
int64_t map_anonymous(const uint64_t *arguments);

/* file_mappings.c: takes the arguments of mmap. */
int64_t map_file(const uint64_t *arguments);

/* protections.c */
#define MOST_GUARDED (16 << 20)
void set_protection(uint64_t address, uint64_t size, int protection);

/* In an unmapped range up to this size every line is marked, and in a larger one those in use. */
#define MOST_MARKED (16 << 20)
/* contents.c */
void unmap_contents(uint64_t address, uint64_t size);
/* Comes first in each run of the main thread: tells the driver what start-up has left unmapped. */
void unmap_contents_again(void);
/* tasks.c. The child that `clone` last gave a stack in this range, if it has exited; else NO_OWNER. */
uint32_t ended_thread_with_stack(uint64_t address, uint64_t size);
