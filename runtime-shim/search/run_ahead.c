/* Lets a thread go on beyond the values that it was given, in the search that merges states.
 *
 * That spares the controller a request for each read. The thread runs as if no other moved, on a copy
 * of shared memory that the controller keeps up to date, until it is on a way that it has taken before.
 * Nothing here need be exact: the controller learns what the thread does on whatever values it reads. */
#include "run_ahead.h"

#define WAYS (1 << 17)

struct expected_line {
	/* The other bytes are as they were at the snapshot. */
	uint64_t known;
	uint8_t bytes[LINE];
};

static struct map expected_lines;
static uint64_t *ways, restarts;

void expect_value(uint64_t address, uint32_t size, value_t value)
{
	FOR_EACH_LINE(at, part, address, size) {
		struct expected_line *line = (struct expected_line *)map_get(&expected_lines, at | (LINE - 1));
		if (!line) {
			line = allocate(sizeof *line);
			map_put(&expected_lines, at | (LINE - 1), (uint64_t)line);
		}
		line->known |= line_mask(at, part);
		memcpy(line->bytes + at % LINE, (const char *)&value + (at - address), part);
	}
}

void expect_as_they_are(uint64_t line, uint64_t bytes)
{
	for (; bytes; bytes &= bytes - 1) {
		uint64_t address = line + __builtin_ctzll(bytes);
		expect_value(address, 1, peek(address, 1));
	}
}

value_t expected_value(uint64_t address, uint32_t size)
{
	uint8_t bytes[sizeof(value_t)] = {0};
	FOR_EACH_LINE(at, part, address, size) {
		const struct expected_line *line = (const struct expected_line *)map_get(&expected_lines, at | (LINE - 1));
		const struct claim *claim = own_claim(at);
		for (uint64_t byte = at % LINE; byte < at % LINE + part; byte++) {
			uint8_t initial = claim ? claim->line->initial[byte] : 0;
			bytes[(at & -LINE) + byte - address] = line && line->known & BIT(byte) ? line->bytes[byte] : initial;
		}
	}
	return peek((uint64_t)bytes, sizeof bytes);
}

bool is_new_way(const struct event *event, value_t identity, value_t value)
{
	if (!ways)
		ways = allocate(WAYS * sizeof *ways);
	uint64_t way = mix(mix(mix(mix(mix(restarts, self->id), identity), event->address), value), value >> 64);
	bool is_new = ways[way % WAYS] != way;
	ways[way % WAYS] = way;
	return is_new;
}

void forget_ways(void)
{
	restarts++;
}
