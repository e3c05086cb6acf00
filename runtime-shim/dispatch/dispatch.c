/* Runs translated code, and handles each site at which it comes back. */
#include "dispatch.h"

#include "access/access.h"
#include "access/strengthening.h"
#include "base/translations.h"
#include "events/events.h"
#include "faults.h"
#include "forward/forward.h"
#include "generated.h"
#include "hooks.h"
#include "search/frames.h"
#include "search/probes.h"
#include "special.h"
#include "syscalls.h"
#include "system/alerts.h"
#include "system/mappings.h"
#include "thread/endings.h"
#include "thread/taint.h"

/* What a hook, a system call and following a dependency cost in fuel, so that an endless loop of them ends as promptly. */
#define CALL_FUEL 32
#define TRACKING_FUEL 8

/* A call from the shim into the program, and the stack pointer that it returns with. */
struct guest_call {
	struct guest_call *outer;
	uint64_t stack;
	void *escape[5];
};

/* Code that may be gone is looked at on each way into it. Says whether this is such code. */
static bool check_arrival(uint64_t pc)
{
	if (!may_be_unloaded(pc))
		return false;
	const Site *from = self->site, arrival = {.pc = pc, .kind = SITE_LOOKUP, .live = ~0ull};
	self->site = &arrival;
	check_code(pc);
	self->site = from;
	return true;
}

static uint64_t look_up(uint64_t pc)
{
	if (check_arrival(pc))
		return translation_of(pc);
	uint64_t code = translation_of(pc), *jumps = CHANNEL(uint64_t, JUMPS_AT);
	uint64_t entry = (pc >> JUMP_SHIFT) % JUMPS_CAPACITY;
	if (pc) {
		jumps[entry] = -pc;
		jumps[entry + JUMPS_CAPACITY] = code;
	}
	return code;
}

/* A fiber may have been called on another thread, and then memory need not hold its return address. */
static void find_caller(const Site *site)
{
	if (!RETURN_ADDRESS_SIZE || runs_forward || starting_up || control->keeps_old_events || !may_be_on_a_fiber()) {
		self->caller = isa_return_address();
		return;
	}
	self->caller = site->pc + 1;
	self->caller = get(guest->general[STACK_POINTER], RETURN_ADDRESS_SIZE);
}

static uint64_t call_hook(const Site *site)
{
	uint64_t caller = self->caller, result;
	uint64_t arguments = site->address_from;
	context->fuel -= CALL_FUEL;
	context->announced[0][1] = context->announced[1][1] = 0;
	if (IS_HOOK_STRING(site->code))
		skip_to_timer();
	else if (!IS_HOOK_HEAP(site->code) && !IS_HOOK_EXCEPTION(site->code))
		before_call();
	if (!run_hook(site, &result))
		return site->resume;
	if (!IS_HOOK_ATOMIC(site->code))
		set_taint(arguments | BIT(RESULT_REGISTER), (struct taint){0});
	guest->general[RESULT_REGISTER] = result;
	guest->general[STACK_POINTER] += RETURN_ADDRESS_SIZE;
	return look_up(caller);
}

/* Returns the translated code to go on with. */
static uint64_t handle(const Site *site)
{
	switch (site->kind) {
	case SITE_LOOKUP:
		return look_up(context->target);
	case SITE_LINK:
		return CHANNEL(uint64_t, SLOTS_AT)[site->code] = translation_of(site->operand);
	case SITE_FLOW:
		break;
	case SITE_FUEL:
		if (!during_loop())
			check_fuel(site->code);
		break;
	case SITE_SPIN:
		idle_for_ever();
		finish(OP_SPIN, 0, 0);
	case SITE_FENCE:
		fence_site(site);
		break;
	case SITE_SYSCALL:
		context->fuel -= CALL_FUEL;
		before_call();
		run_syscall();
		break;
	case SITE_HOOK:
		return call_hook(site);
	case SITE_FAULT: {
		uint64_t code = site->operand ? generated_code_at(site->operand) : 0;
		if (!code)
			crash(site->code, site->operand);
		return code;
	}
	case SITE_REFUSE:
		halt(site->code, site->operand);
	case SITE_FRAME_END:
		end_frame();
		break;
	case SITE_STACK_SWITCH:
		switch_stacks(context->address);
		break;
	case SITE_SPECIAL:
		isa_special(site);
		break;
	default:
		isa_access(site);
	}
	return site->resume;
}

/* After a jump out of a handler, the return that comes is that of an outer call. */
static __attribute__((noinline)) void skip_abandoned_calls(void)
{
	struct guest_call *innermost = self->progress.guest_call, *call = innermost;
	while (call && call->stack != guest->general[STACK_POINTER])
		call = call->outer;
	if (call && call != innermost)
		__builtin_longjmp(call->escape, 1);
}

/* Returns once the program returns to `call_guest`. */
static void run_guest(uint64_t code)
{
	for (;;) {
		if (runs_forward)
			forward_enter_guest();
		isa_enter_guest(code);
		flush_pending();
		if (context->site >= SITES_CAPACITY)
			handle_fault();
		const Site *site = self->site = CHANNEL(Site, SITES_AT) + context->site;
		self->progress.call = CALL_BEGINS;
		if (site->involved & context->tainted) {
			context->fuel -= runs_forward ? 0 : TRACKING_FUEL;
			apply_flows(site);
		}
		if (site->kind == SITE_HOOK)
			find_caller(site);
		if (is_probing)
			probe_site(site);
		if (runs_forward) {
			self->local.task.timer_looks += self->local.task.inherited.awaits_timer;
			site = forward_begin_site(site);
		}
		if (site->kind == SITE_RETURN)
			return skip_abandoned_calls();
		code = handle(site);
	}
}

void run_guest_from(uint64_t pc)
{
	run_guest(translation_of(pc));
	broken(0, pc);
}

void run_guest_at_site(void)
{
	run_guest(handle(self->site));
	broken(0, self->site->pc);
}

static __attribute__((noinline)) void run_call(uint64_t function, uint64_t stack)
{
	struct guest_call call = {.outer = self->progress.guest_call, .stack = stack};
	self->progress.guest_call = &call;
	if (!__builtin_setjmp(call.escape))
		run_guest(translation_of(function));
	self->progress.guest_call = call.outer;
}

uint64_t call_guest(uint64_t function, uint64_t first, uint64_t second, uint64_t third)
{
	RegisterFile before = *guest;
	const Site *site = self->site;
	uint64_t caller = self->caller, native_stack = context->native_stack;
	uint64_t stack = (guest->general[STACK_POINTER] - RED_ZONE) & -16ull;
	if (RETURN_ADDRESS_SIZE)
		put(stack - RETURN_ADDRESS_SIZE, RETURN_ADDRESS_SIZE, (uint64_t)moca_return);
	guest->general[STACK_POINTER] = stack - RETURN_ADDRESS_SIZE;
	isa_set_call(first, second, third, (uint64_t)moca_return);
	check_arrival(function);
	run_call(function, stack);
	uint64_t result = guest->general[RESULT_REGISTER];
	branch_on(taint_of(BIT(RESULT_REGISTER)));
	*guest = before;
	self->site = site;
	self->caller = caller;
	context->native_stack = native_stack;
	return result;
}

void call_guest_in_place(uint64_t function, uint64_t first, uint64_t second)
{
	bool is_hook = self->site->kind == SITE_HOOK;
	uint64_t caller = is_hook ? self->caller : self->site->kind == SITE_SYSCALL ? self->site->operand : self->site->pc + 1;
	if (!is_hook && RETURN_ADDRESS_SIZE)
		put(guest->general[STACK_POINTER] -= RETURN_ADDRESS_SIZE, RETURN_ADDRESS_SIZE, caller);
	isa_set_call(first, second, 0, caller);
	run_guest_from(function);
}
