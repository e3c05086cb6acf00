/* The registers in a handler's third argument. A crash reporter reads them, and a handler that changes
 * them means to go on elsewhere, which is refused. */
#include <ucontext.h>

#include "signals.h"
#include "thread/endings.h"

#ifdef __x86_64__
#define REGISTER_COUNT (REG_EFL + 1)
#define registers_in(context) (&(context)->uc_mcontext.gregs[0])

static void arrange(uint64_t *registers, const RegisterFile *state)
{
	static const uint8_t by_dwarf_number[] = {REG_RAX, REG_RDX, REG_RCX, REG_RBX, REG_RSI, REG_RDI, REG_RBP, REG_RSP,
						  REG_R8,  REG_R9,  REG_R10, REG_R11, REG_R12, REG_R13, REG_R14, REG_R15};
	for (size_t i = 0; i < LENGTH(by_dwarf_number); i++)
		registers[by_dwarf_number[i]] = state->general[i];
	registers[REG_RIP] = state->pc;
	registers[REG_EFL] = state->flags;
}
#else
/* x0 to x30, sp, pc and pstate. */
#define REGISTER_COUNT 34
#define registers_in(context) (&(context)->uc_mcontext.regs[0])

static void arrange(uint64_t *registers, const RegisterFile *state)
{
	memcpy(registers, state->general, sizeof state->general);
	registers[32] = state->pc;
	registers[33] = state->flags;
}
#endif

/* A hooked function is taken to be interrupted before its first instruction. */
uint64_t write_registers(ucontext_t *interrupted)
{
	uint64_t registers[REGISTER_COUNT];
	RegisterFile state = *guest;
	if (self->site)
		state.pc = self->site->kind == SITE_SYSCALL ? self->site->operand : self->site->pc;
	arrange(registers, &state);
	write_bytes((uint64_t)registers_in(interrupted), registers, sizeof registers, INTERNALLY);
	return hash_bytes(0, registers, sizeof registers);
}

void require_same_registers(ucontext_t *interrupted, uint64_t hash)
{
	uint64_t registers[REGISTER_COUNT];
	read_bytes(registers, (uint64_t)registers_in(interrupted), sizeof registers, INTERNALLY);
	if (hash_bytes(0, registers, sizeof registers) != hash)
		halt(CAUSE_HANDLER_REPAIRS, HANDLER_RESUMES);
}
