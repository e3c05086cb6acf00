/* The instructions whose accesses are events because they have raced. On x86-64 this is how the
 * `mov` of an atomic load or store is found. */
#include "forward.h"
#include "runner.h"

/* A site is ordinary again after so many accesses that neither meet another thread's nor spin. */
#define MOST_QUIET 4096
/* Of one call such as `memcpy`, only the first accesses are events. */
#define MOST_PER_CALL 16

/* By site: how many more quiet accesses it may make, plus one. */
static struct map racy_sites;

static uint8_t *flag_of(uint64_t site)
{
	return CHANNEL(uint8_t, RACY_FLAGS_AT) + site % RACY_FLAGS_CAPACITY;
}

void add_racy_site(uint64_t site)
{
	*flag_of(site) = UINT8_MAX;
	map_put(&racy_sites, site, MOST_QUIET);
}

bool may_be_racy(void)
{
	return *flag_of(guest_site());
}

bool is_at_racy_site(void)
{
	uint64_t site = guest_site();
	if (!*flag_of(site) || !self->site || self->site->is_never_racy)
		return false;
	uint64_t left = map_get(&racy_sites, site);
	if (left <= 1 || (IS_SITE_SERVICE(self->site->kind) && me->site_events >= MOST_PER_CALL))
		return false;
	map_put(&racy_sites, site, left - 1);
	return true;
}

void note_contact(void)
{
	uint64_t site = guest_site();
	if (*flag_of(site) && map_get(&racy_sites, site))
		map_put(&racy_sites, site, MOST_QUIET);
}
