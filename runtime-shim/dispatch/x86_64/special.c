/* The x86-64 instructions that the shim carries out or looks into itself. */
#include <asm/prctl.h>
#include <cpuid.h>

#include "access/access.h"
#include "dispatch/instructions.h"
#include "dispatch/special.h"
#include "events/events.h"
#include "forward/forward.h"
#include "system/world.h"
#include "thread/taint.h"

enum { CARRY = 1, PARITY = 4, ADJUST = 0x10, ZERO = 0x40, SIGN = 0x80, DOWN = 0x400, OVERFLOW = 0x800 };
#define AVX512_IN_EBX 0xdc230000u
#define RTM_IN_EBX (1u << 11)
/* The parts of an `xsave` area: the legacy one with the header, then the others. */
#define SAVE_HEADER_END 576
#define SAVED_PARTS 10

/* A write of one or two bytes keeps the rest of the register, and one of four clears it. */
static void set_register(uint32_t number, uint64_t value, uint32_t size)
{
	uint64_t *whole = &guest->general[number];
	*whole = (size < 4 ? *whole ^ truncated(*whole, size) : 0) | truncated(value, size);
}

/* `bt` with its index in a register may reach far from the address that it names. */
static uint64_t reach_of_index(const Site *site)
{
	int unused = 64 - site->size * 8;
	int64_t index = (int64_t)(guest->general[site->code] << unused) >> unused;
	return (index >> __builtin_ctz(site->size * 8)) * site->size;
}

/* Translated code has put the mask in `target`, a bit for each lane of `code` bytes. */
static void access_masked(const Site *site, uint64_t address)
{
	uint64_t elements = site->size / site->code, mask = 0;
	for (uint32_t lane = 0; lane < site->lanes; lane++)
		mask |= (context->target >> lane & 1) << lane % elements;
	while (mask) {
		uint64_t first = __builtin_ctzll(mask), run = mask & ~(mask + BIT(first));
		access_pieces(site, address + first * site->code, (64 - __builtin_clzll(run) - first) * site->code);
		mask ^= run;
	}
}

/* How much of its area `xsave` or `xrstor` uses for the parts that `eax` asks for. */
static uint32_t saved_size(bool is_compact)
{
	static struct {
		unsigned size, offset, is_aligned, unused;
	} parts[SAVED_PARTS];
	static uint32_t enabled;
	if (!enabled) {
		__asm__("xgetbv" : "=a"(enabled) : "c"(0) : "edx");
		for (int i = 2; i < SAVED_PARTS; i++)
			__cpuid_count(0xd, i, parts[i].size, parts[i].offset, parts[i].is_aligned, parts[i].unused);
	}
	uint32_t size = SAVE_HEADER_END;
	for (int i = 2; i < SAVED_PARTS; i++)
		if (enabled & guest->general[RAX] & BIT(i))
			size = (is_compact ? ROUND_UP(size, parts[i].is_aligned & 2 ? 64 : 1) : parts[i].offset) + parts[i].size;
	return size;
}

/* `xrstor` learns from the area's header whether that is compact. */
static void access_save_area(const Site *site, uint64_t address)
{
	branch_on(taint_of(site->address_from));
	bool is_compact = site->kind == SITE_LOAD ? get(address + SAVE_HEADER_END - 49, 1) >> 7 : site->code;
	access_pieces(site, address, saved_size(is_compact));
}

void isa_access(const Site *site)
{
	uint64_t address = context->address;
	if (site->size == SAVE_AREA) {
		access_save_area(site, address);
	} else if (site->options & BIT(OPTION_MASKED)) {
		branch_on(taint_of(site->address_from));
		access_masked(site, address);
	} else {
		access_site(site, address + (site->options & BIT(OPTION_BIT_INDEX) ? reach_of_index(site) : 0));
	}
}

static void set_flags_of_comparison(uint64_t left, uint64_t right, uint32_t size)
{
	uint64_t result = truncated(left - right, size), sign = BIT(size * 8 - 1);
	guest->flags &= ~CONDITION_FLAGS;
	guest->flags |= (left < right ? CARRY : 0) | (result ? 0 : ZERO) | (result & sign ? SIGN : 0) |
			(__builtin_parity(result & 0xff) ? 0 : PARITY) | ((left ^ right ^ result) & ADJUST) |
			((left ^ right) & (left ^ result) & sign ? OVERFLOW : 0);
}

static void string_step(const Site *site, struct how how)
{
	uint64_t *registers = guest->general, size = site->size, accumulator = truncated(registers[RAX], size);
	uint64_t step = guest->flags & DOWN ? -size : size;
	struct taint taint = taint_of(BIT(RAX));
	bool compares = site->code == SPECIAL_CMPS || site->code == SPECIAL_SCAS;
	if (site->code != SPECIAL_STOS && site->code != SPECIAL_SCAS) {
		accumulator = load(registers[RSI], size, how, &taint);
		registers[RSI] += step;
	}
	if (site->code == SPECIAL_LODS) {
		set_register(RAX, accumulator, size);
		set_taint(BIT(RAX), taint);
		return;
	}
	if (compares) {
		branch_on(taint);
		set_flags_of_comparison(accumulator, load(registers[RDI], size, how, NULL), size);
	} else {
		store(registers[RDI], size, accumulator, how, taint);
	}
	registers[RDI] += step;
}

/* A forward run's store buffer keeps its order, so there the elements may be taken last first. */
static void store_elements(const Site *site, struct how how, bool backwards)
{
	const uint64_t *registers = guest->general;
	for (uint64_t i = 0; i < registers[RCX]; i++) {
		uint64_t offset = (backwards ? registers[RCX] - 1 - i : i) * site->size;
		struct taint taint = taint_of(BIT(RAX));
		value_t value = site->code == SPECIAL_STOS ? registers[RAX] : load(registers[RSI] + offset, site->size, how, &taint);
		store(registers[RDI] + offset, site->size, value, unordered(how), taint);
	}
}

/* A fast string operation, whose stores may show in any order. */
static void store_string(const Site *site, struct how how)
{
	uint64_t *registers = guest->general, total = registers[RCX] * site->size;
	bool moves = site->code == SPECIAL_MOVS, is_apart = !moves || registers[RSI] - registers[RDI] >= total;
	if (runs_forward && settings->logs_fences && is_apart && may_be_racy() && choose(2)) {
		store_elements(site, how, true);
	} else if (moves) {
		move_bytes(registers[RDI], registers[RSI], total, unordered(how), how);
	} else if (site->size == 1 || !registers[RAX]) {
		branch_on(taint_of(BIT(RAX)));
		fill_bytes(registers[RDI], registers[RAX], total, unordered(how));
	} else {
		store_elements(site, how, false);
	}
	end_unordered();
	registers[RSI] += moves ? total : 0, registers[RDI] += total, registers[RCX] = 0;
}

static void string_instruction(const Site *site)
{
	uint64_t *registers = guest->general, total = registers[RCX] * site->size;
	bool repeats = site->options & BIT(OPTION_REPEAT), forwards = !(guest->flags & DOWN);
	struct how how = {.order = ORDER_PLAIN};
	branch_on(taint_of(site->address_from));
	if (!repeats)
		string_step(site, how);
	else if (forwards && (site->code == SPECIAL_STOS || (site->code == SPECIAL_MOVS && registers[RDI] - registers[RSI] >= total)))
		store_string(site, how);
	bool compares = site->code == SPECIAL_CMPS || site->code == SPECIAL_SCAS;
	bool stops_on_zero = site->options & BIT(OPTION_REPEAT_UNEQUAL);
	while (repeats && registers[RCX]) {
		string_step(site, how);
		registers[RCX]--;
		if (compares && (bool)(guest->flags & ZERO) == stops_on_zero)
			break;
	}
}

/* The answer must not depend on the core, nor offer what cannot be checked or is slow to. */
static void identify_processor(void)
{
	uint64_t *registers = guest->general;
	unsigned leaf = registers[RAX], subleaf = registers[RCX], a, b, c, d;
	__cpuid_count(leaf, subleaf, a, b, c, d);
	if (leaf == 1)
		b &= 0x00ffffff;
	else if (leaf == 7 && !subleaf)
		b &= ~(AVX512_IN_EBX | RTM_IN_EBX);
	else if (leaf == 0xb || leaf == 0x1f || leaf == 0x80000026)
		d = 0;
	else if (leaf == 0x8000001e)
		a = b = 0;
	registers[RAX] = a, registers[RBX] = b, registers[RCX] = c, registers[RDX] = d;
}

/* Translated code has spilled the indices to `lanes` and put the mask in `target`. The operand is
 * the scale, the size of an index, the number of elements and whether it stores, a byte each. */
static void gather(const Site *site)
{
	uint64_t scale = site->operand & 0xff, index_size = site->operand >> 8 & 0xff, count = site->operand >> 16 & 0xff;
	uint64_t base = context->address, mask = context->target, addresses[16];
	value_t values[16];
	Site element = *site;
	element.kind = site->operand >> 24 ? SITE_STORE : SITE_LOAD;
	branch_on(taint_of(site->address_from));
	for (uint64_t i = 0; i < count; i++)
		addresses[i] = base + scale * (index_size == 4 ? ((int32_t *)context->lanes)[i] : (int64_t)context->lanes[i]);
	for (uint64_t i = 0; i < count; i++) {
		if (mask & BIT(i)) {
			access_pieces(&element, addresses[i], site->size);
			memcpy(&values[i], (void *)addresses[i], site->size);
		}
	}
	/* In a search, a later element may have paused the thread, and memory changed meanwhile. */
	for (uint64_t i = 0; !runs_forward && element.kind == SITE_LOAD && i < count; i++)
		if (mask & BIT(i))
			poke(addresses[i], site->size, truncated(values[i], site->size));
}

void isa_special(const Site *site)
{
	uint64_t *registers = guest->general, ticks;
	switch (site->code) {
	case SPECIAL_CPUID:
		if (!starting_up && !control->keeps_old_events)
			fence(ORDER_SEQ_CST);
		identify_processor();
		break;
	case SPECIAL_TICKS:
		ticks = read_clock();
		registers[RAX] = (uint32_t)ticks;
		registers[RDX] = ticks >> 32;
		registers[RCX] = site->operand ? 0 : registers[RCX];
		break;
	case SPECIAL_RANDOM:
		set_register(site->operand, random_word(), site->size);
		guest->flags = (guest->flags & ~CONDITION_FLAGS) | CARRY;
		break;
	case SPECIAL_GATHER:
		gather(site);
		break;
	default:
		string_instruction(site);
	}
}

bool isa_own_syscall(uint64_t number, const uint64_t *arguments)
{
	guest->general[RCX] = self->site->operand;
	if (number != SYS_arch_prctl || arguments[0] != ARCH_SET_FS)
		return false;
	isa_set_thread_pointer(guest->thread_pointer = arguments[1]);
	return true;
}
