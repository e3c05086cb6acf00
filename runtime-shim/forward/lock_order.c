/* Finds cycles in the order in which locks are taken, for later runs to aim at. A cycle is only a
 * hint: a finding needs the deadlock itself. */
#include "runner.h"

#define MOST_EDGES 65536
/* How many edges one search follows. */
#define MOST_FOLLOWED 64

struct edge {
	uint64_t to, site;
	const struct edge *next;
};

static struct map edges_from, known;

/* Puts the sites of a path into `sites`, and returns its length; 0 if there is none. */
static uint32_t find_path(uint64_t from, uint64_t to, uint64_t *sites, uint32_t *budget)
{
	for (const struct edge *edge = (const struct edge *)map_get(&edges_from, from); edge && *budget; edge = edge->next) {
		--*budget;
		*sites = edge->site;
		uint32_t rest = edge->to == to ? 0 : find_path(edge->to, to, sites + 1, budget);
		if (edge->to == to || rest)
			return rest + 1;
	}
	return 0;
}

static void report_cycle(const uint64_t *sites, uint32_t length)
{
	Moment moment = moment_of(MOMENT_CYCLE, &(struct event){0});
	uint64_t *others[] = {&moment.other_site, &moment.value[0], &moment.value[1]}, key = moment.site;
	for (uint32_t i = 0; i < MIN(length, LENGTH(others)); i++)
		key = mix(key, *others[i] = sites[i]);
	if (map_get(&known, key | 1))
		return;
	map_put(&known, key | 1, 1);
	tell(moment);
}

static void add_edge(uint64_t from, uint64_t to)
{
	uint64_t key = mix(mix(0, from), to) | 1, sites[MOST_FOLLOWED + 1];
	if (from == to || known.count >= MOST_EDGES || map_get(&known, key))
		return;
	map_put(&known, key, 1);
	uint32_t length = find_path(to, from, sites, &(uint32_t){MOST_FOLLOWED});
	if (length)
		report_cycle(sites, length);
	struct edge *edge = allocate(sizeof *edge);
	*edge = (struct edge){to, guest_site(), (const struct edge *)map_get(&edges_from, from)};
	map_put(&edges_from, from, (uint64_t)edge);
}

/* The low bits of an entry say how a read-write lock is held. */
void note_lock_taken(uint64_t lock)
{
	const uint64_t *held = (const uint64_t *)word_of(self->id, TABLE_HELD);
	if (me->event.label != LABEL_TRYLOCK)
		add_edge(held[self->local.held - 1] & -4ull, lock);
}
