/* Turns the processor's faults into findings. Bad addresses are mostly met beforehand, by a probe. */
#include "faults.h"

#include <signal.h>
#include <ucontext.h>

#include "system/signals.h"
#include "thread/descriptions.h"
#include "thread/endings.h"

#define SIGNAL_STACK (256 << 10)
#define SA_RESTORER 0x04000000

static struct {
	uint64_t signal, address, code;
} fault;

/* The values that a thread has guessed need not fit together, so the fault counts only if the search gets here. */
static NORETURN void halt_at_own_fault(void)
{
	halt(CAUSE_OWN_FAULT, fault.code - (uint64_t)moca_return);
}

static void on_fault(int signal, siginfo_t *info, void *interrupted)
{
	uint64_t *pc = isa_interrupted_pc(interrupted);
	if (*pc >= (uint64_t)isa_probes && *pc < (uint64_t)isa_probe_failed) {
		*pc = (uint64_t)isa_probe_failed;
		return;
	}
	fault.signal = signal;
	fault.code = *pc;
	if (*pc - (CHANNEL_BASE + CODE_AT) >= CODE_CAPACITY) {
		if (runs_forward || !self || !self->progress.has_guessed)
			broken(signal << 8, *pc - (uint64_t)moca_return);
		self->progress.has_guessed = false;
		*pc = (uint64_t)halt_at_own_fault;
		return;
	}
	fault.address = signal == SIGSEGV || signal == SIGBUS ? (uint64_t)info->si_addr : 0;
	context->site = SITES_CAPACITY;
	isa_divert_to_leave(interrupted);
}

void catch_faults(void)
{
	static const int signals[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP};
	stack_t stack = {.ss_sp = allocate(SIGNAL_STACK), .ss_size = SIGNAL_STACK};
	uint64_t action[4] = {(uint64_t)on_fault, SA_SIGINFO | SA_ONSTACK | SA_RESTORER, (uint64_t)isa_signal_return};
	kernel(SYS_sigaltstack, &stack);
	for (size_t i = 0; i < LENGTH(signals); i++)
		kernel(SYS_rt_sigaction, signals[i], action, NULL, 8);
}

void handle_fault(void)
{
	self->site = NULL;
	guest->pc = ask(REPLY_GUEST_PC, fault.code, 0);
	crash(fault.signal, fault.address);
}

/* The program's handler may leave by `longjmp`, and then there is no bug. If it returns, the
 * instruction would fault again. */
void crash(uint64_t signal, uint64_t address)
{
	uint64_t handler = self->local.handling ? 0 : signal_handler(signal);
	if (handler) {
		report_registers();
		self->crash = (struct crash){control->registers, signal, address};
		self->local.handling = true;
		run_signal_handler(signal, address);
		/* On x86-64, a thread goes on after the instruction that has trapped. */
		if (signal == SIGTRAP && RETURN_ADDRESS_SIZE)
			halt(CAUSE_HANDLER_REPAIRS, HANDLER_RESUMES);
	}
	finish(OP_FAIL, (value_t)signal << 64 | CAUSE_SIGNAL, address);
}
