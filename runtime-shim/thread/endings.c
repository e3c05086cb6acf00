/* How a thread ends, fails or halts, and the check that an address is mapped. */
#include "endings.h"

#include <signal.h>

#include "fibers.h"
#include "upcalls.h"

void finish(uint8_t op, value_t value, uint64_t address)
{
	Record ending = {.op = op, .address = address};
	/* A handler that ends the program only adds words to the fault. */
	if (self->local.handling && (op == OP_FAIL || (op == OP_EXIT && value))) {
		*guest = self->crash.registers;
		self->site = NULL;
		ending = (Record){.op = OP_FAIL, .address = self->crash.address};
		value = (value_t)self->crash.signal << 64 | CAUSE_SIGNAL;
	}
	to_words(ending.value, value);
	if (starting_up)
		end_at_snapshot(&ending);
	upcalls.finish(ending);
}

void fail(uint32_t cause, uint64_t address)
{
	finish(OP_FAIL, cause, address);
}

void halt(uint32_t cause, uint64_t detail)
{
	finish(OP_HALT, (value_t)detail << 64 | cause, 0);
}

void check_mapped(uint64_t address, bool writes)
{
	if (is_checker_memory(address))
		halt(CAUSE_CHECKER_MEMORY, address);
	uint64_t stack_end = region_of(self->id) + THREAD_STACK_END;
	bool overflows = self->id && address >= region_of(self->id) && address < stack_end - self->stack_size;
	if (!overflows && (writes ? isa_can_write(address) : isa_can_read(address)))
		return;
	if (overflows || address - guest->general[STACK_POINTER] + BIG_PAGE < 2 * BIG_PAGE)
		fail(CAUSE_STACK_OVERFLOW, address);
	if (is_startup_heap(address))
		fail(CAUSE_USE_AFTER_FREE, address);
	fault_at(address);
}

void fault_at(uint64_t address)
{
	self->progress.file_bytes[1] = 0;
	if (self->progress.on_bad_address)
		__builtin_longjmp(self->progress.on_bad_address, 1);
	upcalls.crash(SIGSEGV, address);
}
