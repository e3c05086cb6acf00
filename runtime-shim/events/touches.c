/* Asks the driver whether an access is an event, and what a value depends on. */
#include "touches.h"

#include "forward/forward.h"
#include "search/sharing.h"
#include "thread/taint.h"

bool touch(uint64_t address, uint64_t size, enum touch how)
{
	return runs_forward ? forward_touch(address, size, how) : search_touch(address, size, how);
}

bool is_direct(uint64_t address, uint64_t size, bool writes)
{
	return runs_forward ? forward_is_direct(address, size, writes) : search_is_direct(address, size, writes);
}

struct taint memory_taint(uint64_t address, uint64_t size)
{
	if (!settings->tracks_dependencies || starting_up)
		return (struct taint){0};
	return runs_forward ? forward_memory_taint(address, size) : search_memory_taint(address, size);
}

void set_memory_taint(uint64_t address, uint64_t size, struct taint taint)
{
	if (!settings->tracks_dependencies || starting_up)
		return;
	if (runs_forward)
		forward_set_memory_taint(address, size, taint);
	else
		search_set_memory_taint(address, size, taint);
}

uint64_t directly_readable(uint64_t address)
{
	return runs_forward ? forward_readable(address) : open_to_reads(&self->permits, address);
}

bool set_freed(uint64_t address, uint64_t size, bool freed)
{
	if (!runs_forward)
		return search_set_freed(address, size, freed);
	forward_set_freed(address, size, freed);
	return false;
}

/* What a value read by an event depends on: that event, and what selected the thread's own store. */
struct taint taint_of_read(uint32_t event, struct taint memory)
{
	if (!settings->tracks_dependencies)
		return (struct taint){0};
	if (runs_forward)
		return taint_union(forward_taint_of_read(), memory);
	return taint_of_event(event, memory);
}
