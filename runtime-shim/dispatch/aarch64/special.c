/* The AArch64 instructions that the shim carries out or looks into itself. */
#include <signal.h>

#include "access/access.h"
#include "dispatch/faults.h"
#include "dispatch/instructions.h"
#include "dispatch/special.h"
#include "system/world.h"
#include "thread/taint.h"

#define ZERO_BLOCK 64
#define TAG_BITS (0xffull << 56)
bool isa_own_syscall(uint64_t number, const uint64_t *arguments)
{
	(void)number, (void)arguments;
	return false;
}

void isa_access(const Site *site)
{
	uint64_t address = context->address & ~TAG_BITS;
	bool needs_alignment = site->order > ORDER_RELAXED || IS_SITE_ATOMIC(site->kind);
	if (needs_alignment && address % site->size)
		crash(SIGBUS, address);
	access_site(site, address);
}

/* The site's operand is the register that the instruction names. */
void isa_special(const Site *site)
{
	if (site->code == SPECIAL_ZERO_BLOCK) {
		branch_on(taint_of(site->address_from));
		uint64_t address = site->operand >= ZERO_REGISTER ? 0 : guest->general[site->operand];
		fill_bytes(address & ~TAG_BITS & -ZERO_BLOCK, 0, ZERO_BLOCK, (struct how){.order = ORDER_PLAIN});
		return;
	}
	if (site->code == SPECIAL_CLEAR_EXCLUSIVE) {
		clear_exclusive();
		return;
	}
	uint64_t value = site->code == SPECIAL_TICKS ? read_clock() : random_word();
	if (site->operand != ZERO_REGISTER)
		guest->general[site->operand] = value;
	if (site->code == SPECIAL_RANDOM)
		guest->flags = 0;
}
