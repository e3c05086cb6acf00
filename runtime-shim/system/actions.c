/* What the program has asked to be done with each signal. */
#include "signals.h"
#include "thread/endings.h"

enum disposition disposition_of(int signal)
{
	uint64_t handler = GET(signal_actions->of[signal].handler);
	/* `abort` in the handler of a fault ends the program, whatever handlers it has. */
	if (handler > HANDLER_IGNORE && !self->local.handling)
		return DISPOSITION_HANDLE;
	bool is_harmless = signal == SIGCHLD || signal == SIGURG || signal == SIGWINCH || signal == SIGCONT;
	return handler == HANDLER_IGNORE || is_harmless ? DISPOSITION_IGNORE : DISPOSITION_DIE;
}

uint64_t ignored_signals(void)
{
	uint64_t set = 0;
	for (int signal = 1; signal < SIGNALS; signal++)
		set |= GET(signal_actions->of[signal].handler) == HANDLER_IGNORE ? SIGNAL_BIT(signal) : 0;
	return set;
}

uint64_t handled_signals(void)
{
	return GET(signal_actions->handled);
}

void die_of(int signal)
{
	if (signal == SIGSTOP || signal == SIGTSTP || signal == SIGTTIN || signal == SIGTTOU)
		refuse(REFUSE_ARGUMENT, signal);
	if (signal == SIGABRT)
		fail(CAUSE_ABORT, 0);
	finish(OP_FAIL, (value_t)signal << 64 | CAUSE_SIGNAL, 0);
}
