/* What is known of each line of memory: who has touched which bytes, and which are shared. */
#include "lines.h"

#include "state.h"

struct map known_lines;
struct map awaited_lines;
struct line *find_line(uint64_t address)
{
	return (struct line *)map_get(&known_lines, address | (LINE - 1));
}

struct line *make_line(uint64_t address)
{
	struct line *line = find_line(address);
	if (!line) {
		line = allocate(sizeof *line);
		line->address = address & -LINE;
		map_put(&known_lines, address | (LINE - 1), (uint64_t)line);
	}
	return line;
}

static struct claim *find_claim(const struct line *line)
{
	struct claim *claim = line ? line->claims : NULL;
	while (claim && claim->thread != self->id)
		claim = claim->next;
	return claim;
}

struct claim *own_claim(uint64_t address)
{
	const Permit *permit = permit_for(&self->permits, address);
	return permit->owner && is_for(permit, address) ? (struct claim *)permit->owner : find_claim(find_line(address));
}

uint64_t shared_bytes(uint64_t address)
{
	const struct line *line = find_line(address);
	return (line ? line->shared : 0) | map_get(&awaited_lines, address | (LINE - 1));
}

bool is_known_as_shared(uint64_t address)
{
	return shared_bytes(address) & BIT(address % LINE);
}

uint64_t lent_bytes(uint64_t line_address)
{
	const struct line *line = find_line(line_address);
	return (line ? line->lent : 0) | shared_bytes(line_address);
}

uint64_t freed_at_startup(uint64_t line_address)
{
	const struct line *line = find_line(line_address);
	return line ? line->dead : 0;
}

bool was_written(uint64_t line_address)
{
	const struct line *line = find_line(line_address);
	for (const struct claim *claim = line ? line->claims : NULL; claim; claim = claim->next)
		if (claim->written)
			return true;
	return shared_bytes(line_address);
}
