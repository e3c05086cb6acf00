/* The one table of descriptors. */
#pragma once

#include "files.h"

#define MOST_DESCRIPTORS 65536

struct descriptor_table {
	uint64_t lock;
	/* All below the first are open, and none from the second on ever was. */
	uint32_t lowest_free, end;
	struct description *entries[MOST_DESCRIPTORS];
	uint8_t closes_on_exec[MOST_DESCRIPTORS];
	/* A description is reused only for the same number, so a call that races with a close acts on
	 * a file that its descriptor really led to. */
	struct description descriptions[MOST_DESCRIPTORS];
};
#define descriptor_table AREA(struct descriptor_table, AREA_DESCRIPTORS)

struct description *description_of(int descriptor);
bool view_description(struct description *description, struct open *open);
bool find_open(int descriptor, struct open *open);
/* As `find_open`, for the calls that O_PATH rules out. */
bool find_usable(int descriptor, struct open *open);
uint32_t descriptor_end(void);
/* The first that is open from this one on, or -1. */
int next_descriptor(uint32_t least);
bool closes_on_exec(int descriptor);
void set_close_on_exec(int descriptor, bool closes);
/* Whether it leads to the output that the controller keeps. */
bool is_captured(int descriptor);
