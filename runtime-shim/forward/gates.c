/* The instructions whose accesses are events because they have raced. On x86-64 this is how the
 * `mov` of an atomic load or store is found. */
#include "runner.h"

/* A gate opens again after so many accesses that have met no other thread's. */
#define MOST_QUIET 4096
/* Of one call such as `memcpy`, only the first accesses are events. */
#define MOST_PER_CALL 16

/* By site: how many more quiet accesses it may make, plus one. */
static struct map gates;

static uint8_t *gate_of(uint64_t site)
{
	return CHANNEL(uint8_t, GATES_AT) + site % GATES_CAPACITY;
}

void add_gate(uint64_t site)
{
	*gate_of(site) = UINT8_MAX;
	map_put(&gates, site, MOST_QUIET);
}

bool may_be_gated(void)
{
	return *gate_of(guest_site());
}

bool passes_gate(void)
{
	uint64_t site = guest_site();
	if (!*gate_of(site) || !self->site || self->site->is_ungated)
		return false;
	uint64_t left = map_get(&gates, site);
	if (left <= 1 || (self->site->kind >= SITE_SYSCALL && me->site_events >= MOST_PER_CALL))
		return false;
	map_put(&gates, site, left - 1);
	return true;
}

void note_contact(void)
{
	uint64_t site = guest_site();
	if (*gate_of(site) && map_get(&gates, site))
		map_put(&gates, site, MOST_QUIET);
}
