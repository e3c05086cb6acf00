/* Takes the process over before any of the program's code runs, and serves the controller. */
#include "dispatch.h"
#include "events/events.h"
#include "faults.h"
#include "forward/forward.h"
#include "library/heap.h"
#include "library/hooks.h"
#include "search/search.h"
#include "search/sharing.h"
#include "starts.h"
#include "system/kernel.h"
#include "thread/descriptions.h"
#include "thread/fibers.h"
#include "thread/upcalls.h"

#define SCHEDULER_STACK (128 << 10)

static uint64_t serve(uint32_t command)
{
	uint64_t first = control->words[0], second = control->words[1];
	rewind_inbox();
	switch (command) {
	case COMMAND_RESOLVE:
		return isa_resolve(first);
	case COMMAND_START:
		start_program();
		break;
	case COMMAND_RUN:
		run_thread();
		break;
	case COMMAND_RESTART:
		restart_threads();
		break;
	case COMMAND_SHARE:
		share_line(first, second);
		break;
	case COMMAND_PATCH:
		begin_request();
		apply_patches();
		break;
	case COMMAND_REGISTERS:
		become(thread_by_id(first));
		report_registers();
		report_lap();
		break;
	case COMMAND_FIND_BLOCK:
		report_startup_block(first);
		break;
	case COMMAND_FORWARD:
		start_forward_run();
		break;
	case COMMAND_RESUME:
		resume_forward_run();
		break;
	default:
		broken(0, command);
	}
	return 0;
}

static void serve_controller(void)
{
	catch_faults();
	for (uint32_t command = reply(REPLY_HELLO);; command = reply(REPLY_DONE))
		control->words[0] = serve(command);
}

/* Called from assembly with the program's registers, on the program's stack. */
__attribute__((used)) void moca_take_over(const RegisterFile *registers, uint64_t static_entry)
{
	void *abandoned;
	upcalls.finish = finish_with;
	upcalls.crash = crash;
	upcalls.exit_thread = exit_thread;
	upcalls.call = call_guest;
	upcalls.call_in_place = call_guest_in_place;
	upcalls.start_thread = start_thread;
	open_channel();
	*guest = *registers;
	find_main_stack();
	guest->thread_pointer = isa_prepare();
	hide_own_variables(!static_entry);
	if (static_entry)
		guest->pc = static_entry + settings->entry_offset;
	char *stack = (char *)allocate(SCHEDULER_STACK) + SCHEDULER_STACK;
	isa_switch(&abandoned, isa_new_fiber(stack, serve_controller));
}
