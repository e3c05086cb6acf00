/* Copies and fills of any length. Shared bytes go in aligned pieces of up to 8, one event each. */
#include "access.h"
#include "events/events.h"
#include "events/touches.h"
#include "thread/taint.h"

static uint64_t to_line_end(uint64_t address, uint64_t size)
{
	return MIN(size, LINE - address % LINE);
}

/* Between two `sfence`, non-temporal stores are just such a group. */
struct how unordered(struct how how)
{
	bool is_tso = settings->logs_fences && !settings->tracks_dependencies;
	how.traits |= is_tso && !runs_forward && !control->keeps_old_events ? BIT(TRAIT_STREAMING) : 0;
	return how;
}

void end_unordered(void)
{
	if (self->progress.is_in_stores)
		fence(ORDER_STORE_STORE);
	self->progress.is_in_stores = false;
}

void read_bytes(void *to, uint64_t from, uint64_t size, struct how how)
{
	for (uint64_t done = 0, step; done < size; done += step) {
		step = to_line_end(from + done, size - done);
		if (is_direct(from + done, step, false)) {
			memcpy((char *)to + done, (void *)(from + done), step);
		} else {
			step = piece_at(from + done, step);
			value_t value = load(from + done, step, how, NULL);
			memcpy((char *)to + done, &value, step);
		}
	}
}

void write_bytes(uint64_t to, const void *from, uint64_t size, struct how how)
{
	for (uint64_t done = 0, step; done < size; done += step) {
		step = to_line_end(to + done, size - done);
		if (is_direct(to + done, step, true)) {
			memcpy((void *)(to + done), (const char *)from + done, step);
		} else {
			step = piece_at(to + done, step);
			store(to + done, step, peek((uint64_t)from + done, step), how, (struct taint){0});
		}
	}
}

void fill_bytes(uint64_t to, uint8_t byte, uint64_t size, struct how how)
{
	uint8_t pattern[LINE];
	memset(pattern, byte, MIN(size, LINE));
	for (uint64_t done = 0, step; done < size; done += step) {
		step = to_line_end(to + done, size - done);
		write_bytes(to + done, pattern, step, how);
	}
}

/* Moves one stretch that lies within a line on both sides. The pieces do not depend on what is
 * permitted at the moment, which differs from run to run. */
static void move_stretch(uint64_t to, uint64_t from, uint64_t size, struct how to_how, struct how from_how)
{
	uint8_t bytes[LINE];
	struct taint taints[LINE];
	if (to - from >= size && is_direct(from, size, false) && is_direct(to, size, true)) {
		memcpy((void *)to, (void *)from, size);
		return;
	}
	bool is_tracked = settings->tracks_dependencies && !is_direct(from, size, false);
	if (!is_tracked) {
		read_bytes(bytes, from, size, from_how);
		write_bytes(to, bytes, size, to_how);
		return;
	}
	for (uint64_t done = 0, step; done < size; done += step) {
		step = piece_at(from + done, size - done);
		value_t value = load(from + done, step, from_how, &taints[done]);
		memcpy(bytes + done, &value, step);
		for (uint64_t i = 1; i < step; i++)
			taints[done + i] = taints[done];
	}
	for (uint64_t done = 0, step; done < size; done += step) {
		struct taint taint = {0};
		step = piece_at(to + done, size - done);
		for (uint64_t i = 0; i < step; i++)
			taint = taint_union(taint, taints[done + i]);
		store(to + done, step, peek((uint64_t)bytes + done, step), to_how, taint);
	}
}

void move_bytes(uint64_t to, uint64_t from, uint64_t size, struct how to_how, struct how from_how)
{
	bool backwards = to - from < size;
	while (size) {
		if (backwards) {
			uint64_t step = MIN(size, MIN((to + size - 1) % LINE, (from + size - 1) % LINE) + 1);
			size -= step;
			move_stretch(to + size, from + size, step, to_how, from_how);
		} else {
			uint64_t step = to_line_end(to, to_line_end(from, size));
			move_stretch(to, from, step, to_how, from_how);
			to += step;
			from += step;
			size -= step;
		}
	}
}
