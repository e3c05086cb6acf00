/* Follows which reads each register depends on. A set of reads is an interned list of bit masks,
 * newest first, so that equal sets have equal numbers and adding a recent read costs one node.
 * A forward run needs only the latest read, and has its stamp in place of a set. */
#include "taint.h"

struct set {
	uint64_t mask;
	uint32_t block, rest;
};

static struct set *sets;
static uint32_t set_count = 1, set_capacity;
static struct map interned;

static uint32_t intern(uint32_t block, uint64_t mask, uint32_t rest)
{
	for (uint64_t key = mix(mask, (uint64_t)block << 32 | rest) | 1;; key += 2) {
		uint32_t known = map_get(&interned, key);
		if (known) {
			if (sets[known].mask == mask && sets[known].block == block && sets[known].rest == rest)
				return known;
			continue;
		}
		if (set_count >= set_capacity) {
			set_capacity = MAX(1024, set_capacity * 4);
			struct set *larger = allocate(set_capacity * sizeof *sets);
			sets = sets ? memcpy(larger, sets, set_count * sizeof *sets) : larger;
		}
		sets[set_count] = (struct set){mask, block, rest};
		map_put(&interned, key, set_count);
		return set_count++;
	}
}

/* Blocks that lie wholly before the last barrier are dropped on the way. */
static uint32_t set_union(uint32_t one, uint32_t other)
{
	static struct set merged[1 << 16];
	uint32_t count = 0;
	if (runs_forward)
		return MAX(one, other);
	while (one && other && one != other) {
		struct set a = sets[one], b = sets[other];
		uint32_t block = MAX(a.block, b.block);
		if (block < self->progress.last_barrier / 64) {
			one = other = 0;
			break;
		}
		if (count == LENGTH(merged))
			broken(CAUSE_DEPENDENCIES, guest_site());
		merged[count++] = (struct set){(a.block == block ? a.mask : 0) | (b.block == block ? b.mask : 0), block, 0};
		one = a.block == block ? a.rest : one;
		other = b.block == block ? b.rest : other;
	}
	uint32_t rest = one ? one : other;
	while (count--)
		rest = intern(merged[count].block, merged[count].mask, rest);
	return rest;
}

/* Counts the reads in one set but not another, and lists them if there is room given. */
uint32_t list_reads(uint32_t set, uint32_t without, uint32_t *out)
{
	uint32_t count = 0, oldest = self->progress.last_barrier;
	for (; set && set != without && sets[set].block >= oldest / 64; set = sets[set].rest) {
		uint64_t mask = sets[set].mask;
		while (without && sets[without].block > sets[set].block)
			without = sets[without].rest;
		if (without && sets[without].block == sets[set].block) {
			mask &= ~sets[without].mask;
			without = sets[without].rest;
		}
		for (; mask; mask &= mask - 1) {
			uint32_t read = sets[set].block * 64 + __builtin_ctzll(mask);
			if (read >= oldest && out)
				out[count] = read;
			count += read >= oldest;
		}
	}
	return count;
}

struct taint taint_union(struct taint one, struct taint other)
{
	if (!other.picked)
		return one;
	uint32_t real = set_union(one.real, other.real);
	bool plain = one.real == one.picked && other.real == other.picked;
	return (struct taint){real, plain ? real : set_union(one.picked, other.picked)};
}

struct taint taint_of_event(uint32_t event, struct taint memory)
{
	uint32_t read = intern(event / 64, BIT(event % 64), 0);
	return (struct taint){read, memory.picked == memory.real ? read : set_union(read, memory.picked)};
}

struct taint taint_of(uint64_t registers)
{
	struct taint taint = {0};
	for (registers &= context->tainted; registers; registers &= registers - 1)
		taint = taint_union(taint, self->progress.registers[__builtin_ctzll(registers)]);
	return taint;
}

void set_taint(uint64_t registers, struct taint taint)
{
	context->tainted &= ~registers;
	if (!taint.picked)
		return;
	context->tainted |= registers;
	for (; registers; registers &= registers - 1)
		self->progress.registers[__builtin_ctzll(registers)] = taint;
}

void note_private_store(struct taint taint)
{
	self->progress.stored = set_union(self->progress.stored, taint.picked);
}

void branch_on(struct taint taint)
{
	if (taint.picked)
		self->progress.branches = set_union(self->progress.branches, taint.picked);
}

void apply_flows(const Site *site)
{
	const Flow *flow = CHANNEL(Flow, FLOWS_AT) + site->first_flow;
	for (uint32_t left = site->flows; left && context->tainted; left--, flow++) {
		if (flow->kind == FLOW_CONTROL) {
			branch_on(taint_of(flow->from));
		} else if (flow->kind == FLOW_COPY) {
			set_taint(flow->to, taint_of(flow->from));
		} else {
			struct taint chosen = taint_of(isa_condition(flow->condition) ? flow->from : flow->otherwise);
			struct taint condition = {0, taint_of(BIT(FLAGS_REGISTER)).picked};
			set_taint(flow->to, taint_union(chosen, condition));
		}
	}
}
