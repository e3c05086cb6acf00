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
int64_t map_for_good(uint64_t address, uint64_t size, int protection, int flags, struct backing file);

/* file_mappings.c: takes the arguments of mmap. */
int64_t map_file(const uint64_t *arguments);
