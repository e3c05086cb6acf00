/* Masks, and the running of handlers. */
#include "signals.h"

#include <ucontext.h>

#include "thread/fingerprint.h"
#include "thread/upcalls.h"
#include "world.h"

#define AUTODISARM (1u << 31)
#define LEAST_STACK (RETURN_ADDRESS_SIZE ? 2048 : 5120)
/* Of the thread's native stack, on which each handler that is left by a jump leaves its frames. */
#define MOST_NESTING (128 << 10)
#define FAULTS \
	(SIGNAL_BIT(SIGSEGV) | SIGNAL_BIT(SIGBUS) | SIGNAL_BIT(SIGILL) | SIGNAL_BIT(SIGFPE) | SIGNAL_BIT(SIGTRAP) | \
	 SIGNAL_BIT(SIGABRT))
/* glibc handles these two in every process that has threads, and sends them only on request. */
#define GLIBCS_OWN (SIGNAL_BIT(32) | SIGNAL_BIT(33))
#define blocked (this_task->inherited.blocked_signals)

bool can_be_interrupted(void)
{
	return GET(signal_actions->handled) & ~blocked & ~(FAULTS | GLIBCS_OWN) || (starting_up && has_timers());
}

static void set_mask(uint64_t mask)
{
	announce_children();
	blocked = mask & ~UNBLOCKABLE;
	this_task->may_have_signal = true;
}

int64_t wait_under_mask(uint64_t address, uint64_t size)
{
	uint64_t mask;
	if (size != sizeof mask)
		return -EINVAL;
	COPY_IN(mask, address);
	this_task->saved_mask = blocked;
	this_task->has_saved_mask = true;
	set_mask(mask);
	return 0;
}

void restore_mask(void)
{
	if (this_task->has_saved_mask)
		set_mask(this_task->saved_mask);
	this_task->has_saved_mask = false;
	this_task->saved_mask = 0;
}

static void set_action(int signal, struct action action)
{
	uint64_t handled = GET(signal_actions->handled);
	PUT_ALL(signal_actions->of[signal], action);
	if ((action.handler > HANDLER_IGNORE) != !!(handled & SIGNAL_BIT(signal)))
		PUT(signal_actions->handled, handled ^ SIGNAL_BIT(signal));
}

static bool is_on_signal_stack(void)
{
	return guest->general[STACK_POINTER] - this_task->signal_stack - 1 < this_task->signal_stack_size;
}

static stack_t describe_stack(void)
{
	int state = !this_task->signal_stack_size ? SS_DISABLE : is_on_signal_stack() ? SS_ONSTACK : 0;
	return (stack_t){.ss_sp = (void *)this_task->signal_stack, .ss_flags = state, .ss_size = this_task->signal_stack_size};
}

void describe_signal(siginfo_t *info, const struct signal *signal)
{
	memset(info, 0, sizeof *info);
	info->si_signo = signal->number;
	info->si_code = signal->code;
	if (signal->code == SI_TIMER) {
		info->si_timerid = signal->timer;
		info->si_overrun = signal->overrun;
	} else if (signal->code <= 0) {
		info->si_pid = PROCESS_ID;
		info->si_uid = own_user();
	}
	info->si_ptr = (void *)signal->value;
}

/* Puts the handler's second and third arguments on its stack. */
static uint64_t push_frame(const struct action *action, const siginfo_t *info, uint64_t mask)
{
	bool switches = action->flags & SA_ONSTACK && this_task->signal_stack_size && !is_on_signal_stack();
	uint64_t top =
		switches ? this_task->signal_stack + this_task->signal_stack_size : guest->general[STACK_POINTER] - RED_ZONE;
	uint64_t frame = (top - sizeof *info - sizeof(ucontext_t)) & -64ull;
	ucontext_t *interrupted = (ucontext_t *)(frame + sizeof *info);
	stack_t stack = describe_stack();
	write_bytes(frame, info, sizeof *info, INTERNALLY);
	fill_bytes((uint64_t)interrupted, 0, sizeof *interrupted, INTERNALLY);
	PUT_ALL(interrupted->uc_stack, stack);
	PUT_ALL(interrupted->uc_sigmask, mask);
	return frame;
}

static void call_handler(const struct action *action, const siginfo_t *info, uint64_t frame, uint64_t mask)
{
	struct task *task = this_task;
	uint64_t stack = guest->general[STACK_POINTER], outer_frame = task->signal_frame, outer_mask = task->interrupted_mask;
	if ((char *)self->native_stack - (char *)__builtin_frame_address(0) > MOST_NESTING)
		refuse(REFUSE_AMOUNT, 0);
	uint64_t outer_state = task->interrupted_state;
	if (!runs_forward && !starting_up)
		task->interrupted_state = state_of_registers();
	guest->general[STACK_POINTER] = task->signal_frame = frame;
	task->interrupted_mask = mask;
	/* The search has to see all that the handler touches. */
	if (self->progress.possible_alerts)
		revoke_permits(&self->permits);
	upcalls.call(action->handler, info->si_signo, frame, frame + sizeof *info);
	guest->general[STACK_POINTER] = stack;
	task->signal_frame = outer_frame;
	task->interrupted_mask = outer_mask;
	task->interrupted_state = outer_state;
}

static void leave_handler(void)
{
	this_task->signal_frame = this_task->interrupted_mask = this_task->interrupted_state = 0;
	self->local.handling = false;
}

void notice_jump_from_handler(void)
{
	uint64_t frame = this_task->signal_frame;
	bool was_on_signal_stack = frame - this_task->signal_stack < this_task->signal_stack_size;
	if (frame &&
	    (was_on_signal_stack ? !is_on_signal_stack() : guest->general[STACK_POINTER] > frame && !is_on_signal_stack()))
		leave_handler();
}

/* Says whether the action restarts calls. */
static bool run_handler(const siginfo_t *info)
{
	struct action action;
	int signal = info->si_signo;
	uint64_t during = blocked;
	GET_ALL(action, signal_actions->of[signal]);
	if (action.handler <= HANDLER_IGNORE)
		return true;
	if (action.flags & SA_RESETHAND) {
		hold(&signal_actions->lock);
		set_action(signal, (struct action){HANDLER_DEFAULT, action.flags, action.restorer, action.mask});
		let_go();
	}
	restore_mask();
	uint64_t after = blocked, frame = push_frame(&action, info, after);
	set_mask(during | action.mask | (action.flags & SA_NODEFER ? 0 : SIGNAL_BIT(signal)));
	show_mask(false);
	ucontext_t *interrupted = (ucontext_t *)(frame + sizeof *info);
	uint64_t registers = action.flags & SA_SIGINFO ? write_registers(interrupted) : 0;
	call_handler(&action, info, frame, after);
	if (action.flags & SA_SIGINFO)
		require_same_registers(interrupted, registers);
	set_mask(get((uint64_t)&interrupted->uc_sigmask, 8));
	return action.flags & SA_RESTART;
}

uint64_t signal_handler(uint64_t signal)
{
	uint64_t handler = GET(signal_actions->of[signal].handler);
	return handler > HANDLER_IGNORE && !(blocked & SIGNAL_BIT(signal)) ? handler : 0;
}

/* For a fault, whose handler the caller has just looked up. */
void run_signal_handler(uint64_t signal, uint64_t address)
{
	siginfo_t info;
	describe_signal(&info, &(struct signal){.number = signal, .code = signal == SIGSEGV && is_mapped(address, 1) ? SEGV_ACCERR : 1});
	info.si_addr = (void *)address;
	run_handler(&info);
}

/* A system call leaves the vector registers alone, so the handler must seem to as well. */
static __attribute__((noinline)) bool deliver(const struct signal *signal)
{
	char vectors[VECTOR_STATE] __attribute__((aligned(64)));
	siginfo_t info;
	enum disposition disposition = disposition_of(signal->number);
	if (disposition == DISPOSITION_DIE)
		die_of(signal->number);
	if (disposition == DISPOSITION_IGNORE)
		return true;
	describe_signal(&info, signal);
	isa_save_vectors(memset(vectors, 0, sizeof vectors));
	bool restarts = run_handler(&info);
	isa_load_vectors(vectors);
	return restarts;
}

void block_all_signals(void)
{
	set_mask(~0ull);
	show_mask(false);
	if (!self->id && !starting_up)
		pass_on_signals(~0ull);
}

bool handle_signals(void)
{
	struct task *task = this_task;
	struct signal signal;
	bool restarts = true;
	fire_timers(0);
	while (task->may_have_signal) {
		if (!task->has_saved_mask)
			show_mask(false);
		if (task->newly_blocked)
			pass_on_signals(task->newly_blocked);
		task->newly_blocked = 0;
		task->may_have_signal = take_signal(~blocked, &signal);
		if (task->may_have_signal)
			restarts &= deliver(&signal);
		else
			restore_mask();
	}
	return restarts;
}

static int64_t change_action(uint32_t signal, uint64_t given, uint64_t out)
{
	struct action new, old;
	if (!signal || signal >= SIGNALS || (given && SIGNAL_BIT(signal) & UNBLOCKABLE))
		return -EINVAL;
	/* Rust then keeps no table of its threads' guard pages, whose lock all would contend for. */
	if (settings->is_rust && starting_up && !given && out && (signal == SIGSEGV || signal == SIGBUS)) {
		COPY_OUT(out, (struct action){.handler = HANDLER_IGNORE});
		return 0;
	}
	if (given) {
		COPY_IN(new, given);
		new.mask &= ~UNBLOCKABLE;
		hold(&signal_actions->lock);
	}
	if (out)
		GET_ALL(old, signal_actions->of[signal]);
	if (given) {
		set_action(signal, new);
		let_go();
		if (new.handler <= HANDLER_IGNORE && disposition_of(signal) == DISPOSITION_IGNORE)
			discard_everywhere(signal);
	}
	if (out)
		COPY_OUT(out, old);
	return 0;
}

static int64_t change_mask(int how, uint64_t given, uint64_t out)
{
	uint64_t old = blocked, set;
	if (given) {
		COPY_IN(set, given);
		if (how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK)
			return -EINVAL;
		set_mask(how == SIG_BLOCK ? old | set : how == SIG_UNBLOCK ? old & ~set : set);
		this_task->newly_blocked = self->id || starting_up ? 0 : blocked & ~old;
		/* `siglongjmp` restores the mask on its way out of a handler. */
		if (how == SIG_SETMASK && !out && this_task->signal_frame && blocked == this_task->interrupted_mask)
			leave_handler();
	}
	if (out)
		COPY_OUT(out, old);
	return 0;
}

static int64_t change_stack(uint64_t given, uint64_t out)
{
	stack_t old = describe_stack(), new;
	if (given) {
		COPY_IN(new, given);
		if (old.ss_flags == SS_ONSTACK)
			return -EPERM;
		if (new.ss_flags & AUTODISARM)
			refuse(REFUSE_ARGUMENT, new.ss_flags);
		if ((uint32_t)new.ss_flags > SS_DISABLE)
			return -EINVAL;
		if (new.ss_flags != SS_DISABLE && new.ss_size < LEAST_STACK)
			return -ENOMEM;
		this_task->signal_stack = new.ss_flags == SS_DISABLE ? 0 : (uint64_t)new.ss_sp;
		this_task->signal_stack_size = new.ss_flags == SS_DISABLE ? 0 : new.ss_size;
	}
	if (out)
		COPY_OUT(out, (uint64_t[]){(uint64_t)old.ss_sp, old.ss_flags, old.ss_size});
	return 0;
}

int64_t signal_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1], third = arguments[2];
	switch (number) {
	case SYS_rt_sigaction:
		return arguments[3] != sizeof blocked ? -EINVAL : change_action(first, second, third);
	case SYS_rt_sigprocmask:
		return arguments[3] != sizeof blocked ? -EINVAL : change_mask(first, second, third);
	case SYS_sigaltstack:
		return change_stack(first, second);
	default:
		return NOT_EMULATED;
	}
}
