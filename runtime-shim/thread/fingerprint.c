/* Hashes a thread's state, to find the loops that get nowhere. */
#include "fingerprint.h"

#include "changes.h"

#define VISITS 256

/* A quick state that a thread has been in at a read. */
struct visit {
	uint64_t quick, full, logged;
	uint32_t run;
};

uint64_t live_registers(void)
{
	Site *site = (Site *)self->site;
	if (!site)
		return 0;
	if (!site->live)
		site->live = ask(REPLY_LIVENESS, site->pc, 0) | BIT(STACK_POINTER);
	return site->live;
}

static uint64_t hash_registers(uint64_t hash)
{
	uint64_t live = live_registers();
	hash = mix(mix(hash, guest_site()), self->progress.call);
	hash = mix(hash, guest->flags & (CONTROL_FLAGS | (live & BIT(FLAGS_REGISTER) ? CONDITION_FLAGS : 0)));
	for (live &= BIT(GENERAL_REGISTERS) - 1; live; live &= live - 1)
		hash = mix(hash, guest->general[__builtin_ctzll(live)]);
	return mix(hash, guest->general[STACK_POINTER]);
}

/* Covers the registers and the top of the stack, where a loop most likely keeps its counter. */
uint64_t quick_state(void)
{
	uint64_t stack = guest->general[STACK_POINTER];
	uint64_t hash = mix(hash_registers(0), self->local.clock_reads ^ (self->local.heap_used[0] + self->local.heap_used[1]));
	return mix(hash, hash_of_lines(stack - LINE, 3));
}

value_t fingerprint(void)
{
	uint64_t halves[2];
	hash_changes(halves);
	bool vectors_live = live_registers() >> 32;
	if (vectors_live)
		isa_save_vectors(self->vectors);
	for (int half = 0; half < 2; half++) {
		uint64_t seed = mix(mix(0, half), isa_float_controls()), sum = vectors_live ? isa_hash_vectors(self->vectors, seed) : 0;
		halves[half] = hash_bytes(mix(mix(hash_registers(seed), sum), halves[half]), &self->local, sizeof self->local);
	}
	return from_words(halves);
}

uint64_t state_of_registers(void)
{
	isa_save_vectors(self->vectors);
	return hash_bytes(hash_registers(mix(isa_hash_vectors(self->vectors, 0), isa_float_controls())), &self->local, sizeof self->local);
}

/* The quick state, unless that is known to hide a difference; `repeats` if it may be a lap. */
uint64_t state_at_read(bool *repeats)
{
	uint64_t quick = quick_state();
	if (!self->visits)
		self->visits = allocate(VISITS * sizeof *self->visits);
	struct visit *visit = &self->visits[quick % VISITS];
	if (visit->run != self->run || visit->quick != quick) {
		*visit = (struct visit){quick, 0, quick, self->run};
		return quick;
	}
	uint64_t full = fingerprint();
	*repeats = !visit->full || visit->full == full;
	visit->logged = *repeats ? visit->logged : full;
	visit->full = full;
	return visit->logged;
}

bool recurs(struct recent *recent, uint64_t state)
{
	for (size_t i = 0; i < LENGTH(recent->states); i++)
		if (recent->states[i] == state)
			return true;
	recent->states[recent->count++ % LENGTH(recent->states)] = state;
	return false;
}
