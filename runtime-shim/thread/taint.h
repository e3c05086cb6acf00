/* Follows which reads each register depends on. All of it does nothing unless dependencies are tracked. */
#pragma once

#include "state.h"

uint32_t list_reads(uint32_t set, uint32_t without, uint32_t *out);
struct taint taint_union(struct taint one, struct taint other);
/* `taint_of_read`, in a search. */
struct taint taint_of_event(uint32_t event, struct taint memory);
struct taint taint_of(uint64_t registers);
void set_taint(uint64_t registers, struct taint taint);
void note_private_store(struct taint taint);
void branch_on(struct taint taint);
void apply_flows(const Site *site);

static inline struct taint argument_taint(int number)
{
	return taint_of(BIT(isa_argument_register(number)));
}
