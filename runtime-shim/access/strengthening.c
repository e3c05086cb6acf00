/* Applies the changes that `--fix` tries out; tracer/translate/strengthening.rs makes their sites.
 *
 * An operation is named by the address after its instruction. A thread is inside one from the site
 * before that instruction to the site at that address, and this is a part of its state. */
#include "strengthening.h"

#include "events/events.h"

/* By operation and access, the site that begins the operation. An entry never changes. */
static struct map changes;

static uint64_t key_of(uint64_t operation, uint64_t access)
{
	return mix(mix(1, operation), access) | 1;
}

uint8_t look_up_order(uint8_t compiled, bool on_failure)
{
	const Site *change = (const Site *)map_get(&changes, key_of(self->local.operation, guest_site()));
	if (!change || change->data_from[0] != self->local.operation || change->data_from[1] != guest_site())
		return compiled;
	if (on_failure)
		return change->operand && compiled == ORDER_RELAXED ? ORDER_ACQUIRE : compiled;
	return change->order;
}

/* On AArch64 a compiler may make less of a release fence than a full barrier, as gcc 14 does. */
static void added_fence(uint8_t order)
{
	if (settings->is_armv8 && (order == ORDER_RELEASE || order == ORDER_ACQ_REL)) {
		fence(ORDER_ACQUIRE);
		fence(ORDER_STORE_STORE);
	} else {
		fence(order);
	}
}

void program_fence(uint8_t order)
{
	uint8_t given = given_order(order);
	if (given == order)
		fence(order);
	else
		added_fence(given);
}

static void begin_operation(const Site *site)
{
	if (self->local.operation != site->data_from[0])
		self->local.outer_operation = self->local.operation;
	self->local.operation = site->data_from[0];
	if (site->order == ORDER_PLAIN)
		return;
	map_put(&changes, key_of(site->data_from[0], site->data_from[1]), (uint64_t)site);
	/* An ordered access has to come to the shim even if no other thread shares its bytes. */
	CHANNEL(uint8_t, RACY_FLAGS_AT)[site->data_from[1] % RACY_FLAGS_CAPACITY] = UINT8_MAX;
}

static void end_operation(const Site *site)
{
	/* A jump to the next instruction has not made the operation. */
	if (self->local.operation != site->data_from[0])
		return;
	self->local.operation = self->local.outer_operation;
	self->local.outer_operation = 0;
	if (site->order != ORDER_PLAIN)
		added_fence(site->order);
}

void fence_site(const Site *site)
{
	if (site->code == FENCING_BEGIN_OPERATION)
		begin_operation(site);
	else if (site->code == FENCING_END_OPERATION)
		end_operation(site);
	else
		program_fence(site->order);
}
