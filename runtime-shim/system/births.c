/* Passes on to a new thread how it is to start. */
#include "births.h"

#include "events/events.h"
#include "kernel.h"

static struct map births;

/* A birth is too large for an event's value, so that is its hash. A name must be the same in every
 * job, so a collision cannot be given another, and is an error. */
void spawn(uint32_t child, struct birth *birth)
{
	note_birth(child);
	birth->clock = self->progress.clock;
	birth->float_controls = isa_float_controls();
	birth->inherited = self->local.task.inherited;
	uint64_t name = hash_bytes(0, birth, sizeof *birth) | 1;
	const struct birth *known = (const struct birth *)map_get(&births, name);
	if (known)
		ASSERT(are_equal(known, birth, sizeof *birth));
	else
		map_put(&births, name, (uint64_t)memcpy(allocate(sizeof *birth), birth, sizeof *birth));
	emit(&(struct event){.op = OP_SPAWN, .address = child, .value = name});
}

const struct birth *birth_named(uint64_t name)
{
	const struct birth *birth = (const struct birth *)map_get(&births, name | 1);
	ASSERT(birth);
	return birth;
}
