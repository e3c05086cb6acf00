/* The life of a POSIX or C11 thread: creation, exit with its clean-up handlers, and join. */
#include <dlfcn.h>
#include <time.h>

#include "base/text.h"
#include "events/events.h"
#include "events/touches.h"
#include "heap.h"
#include "heap/arenas.h"
#include "hooks.h"
#include "new_threads.h"
#include "search/frames.h"
#include "system/alerts.h"
#include "system/cancellation.h"
#include "system/signals.h"
#include "system/waits.h"
#include "system/world.h"
#include "thread/endings.h"
#include "thread/fibers.h"
#include "thread/prototype.h"
#include "thread/upcalls.h"

/* What `thrd_create` passes in place of attributes. */
#define C11_ATTRIBUTES UINT64_MAX

/* Where glibc's __pthread_unwind_buf_t has room for a link, after the jump buffer. */
#define CLEANUP_LINK (JUMP_BUFFER_SIZE + 8)
#define UNWIND_END_OF_STACK 16
#define EXCEPTION_SIZE 64

/* A result is the thread's return value, then its clock. */
static NORETURN void end_thread(uint64_t result)
{
	before_call();
	self->local.ignores_cancel = true;
	run_destructors(true);
	abandon_robust_mutexes();
	if (!control->keeps_old_events)
		free_dynamic_storage();
	give_back_blocks();
	leave_stack();
	if (self->local.children)
		put(word_of(self->id, WORD_CHILDREN), 4, self->local.children);
	release(word_of(self->id, WORD_FINISHED), 1, 1, LABEL_INTERNAL);
	finish(OP_END, (value_t)self->progress.clock << 64 | result, 0);
}

void start_pthread(const struct birth *birth)
{
	enter_thread(self->id, birth->stack ? 0 : birth->stack_size);
	if (birth->stack)
		guest->general[STACK_POINTER] = birth->stack;
	self->site = NULL;
	guest->pc = birth->pc;
	if (settings->imports[IMPORT_CTYPE_INIT])
		upcalls.call(settings->imports[IMPORT_CTYPE_INIT], 0, 0, 0);
	uint64_t result = upcalls.call(birth->pc, birth->argument, 0, 0);
	end_thread(birth->returns_int ? (uint64_t)(int32_t)result : result);
}

static int create(uint64_t handle, uint64_t attributes, uint64_t function, uint64_t data)
{
	struct birth birth = {.pc = function, .argument = data, .returns_int = attributes == C11_ATTRIBUTES};
	struct inherited own = this_task->inherited;
	bool is_detached = false;
	int error = attributes && !birth.returns_int ? read_attributes(attributes, &birth, &is_detached) : 0;
	if (!error) {
		uint32_t child = child_of(self->id, self->local.children++);
		put(handle, 8, prepare_thread(child));
		if (is_detached)
			put(word_of(child, WORD_JOINED), 1, IS_DETACHED);
		note_stack(child, &birth);
		if (attributes && hash_bytes(0, &own, sizeof own) != hash_bytes(0, &this_task->inherited, sizeof own))
			announce_children();
		spawn(child, &birth);
	}
	this_task->inherited = own;
	return error;
}

static uint64_t await_end(uint32_t id)
{
	value_t result = receive(&(struct event){.op = OP_JOIN, .address = id});
	self->progress.clock = MAX(self->progress.clock, (uint64_t)(result >> 64));
	return result;
}

/* A thread can be joined or detached once. */
static uint32_t joinable(uint64_t handle)
{
	uint32_t id = thread_of_handle(handle);
	if (id == UINT32_MAX || !isa_can_read(word_of(id, WORD_JOINED)) || get(word_of(id, WORD_JOINED), 1))
		fail(CAUSE_JOIN_INVALID, handle);
	return id;
}

/* A join that nothing else can end needs no more than the event that follows this. */
static int await_finish(uint32_t id, uint64_t deadline, bool may_wait)
{
	struct wait wait = {word_of(id, WORD_FINISHED), 1, .deadline = deadline, .label = LABEL_INTERNAL, .ends_at_cancel = true};
	struct update finished;
	if (!may_wait && looks_first() && !look_at(wait.address, 1, ORDER_RELAXED, LABEL_INTERNAL))
		return EBUSY;
	if (!may_wait || deadline == BAD_DEADLINE)
		return has_ended(id) ? 0 : may_wait ? EINVAL : EBUSY;
	if (id && deadline == NO_DEADLINE && !may_be_disturbed(&wait) && !self->local.has_cancelled_itself)
		return 0;
	int error = self->local.has_cancelled_itself && is_cancelled() && !has_ended(id) ? ECANCELED : wait_for(&finished, wait);
	if (error == ECANCELED)
		cancel_self();
	if (!error)
		abandon(&finished, ORDER_ACQUIRE);
	return error;
}

static int join(const Site *site)
{
	uint64_t handle = argument(0), out = argument(1);
	uint32_t id = thread_of_handle(handle);
	if (id == self->id)
		return EDEADLK;
	uint64_t deadline = deadline_of(site, CLOCK_REALTIME);
	struct wait whole = {.deadline = deadline, .ends_at_cancel = true};
	if (id == UINT32_MAX || may_be_disturbed(&whole))
		joinable(handle);
	int error = await_finish(id, deadline, site->operand != BLOCKING_NONE);
	if (error)
		return error;
	put(word_of(joinable(handle), WORD_JOINED), 1, IS_JOINED);
	uint64_t result = id ? await_end(id) : get(word_of(0, WORD_RESULT), 8);
	self->local.joined++;
	if (!self->id && !thread_by_id(id)->parent && !control->keeps_old_events)
		self->local.outlived += !get(word_of(id, WORD_CHILDREN), 4);
	if (out)
		store(out, site->code == HOOK_C11_JOIN ? 4 : 8, result, PLAINLY, (struct taint){0});
	return 0;
}

static void await_descendants(uint32_t parent, uint32_t children)
{
	for (uint32_t ordinal = 0; ordinal < children; ordinal++) {
		uint32_t child = child_of(parent, ordinal);
		await_end(child);
		await_descendants(child, get(word_of(child, WORD_CHILDREN), 4));
	}
}

/* After the main thread's pthread_exit, the process exits when the last thread has. */
static NORETURN void leave_thread(void)
{
	if (self->id)
		end_thread(self->local.exit_result);
	run_destructors(true);
	abandon_robust_mutexes();
	block_all_signals();
	leave_stack();
	put(word_of(0, WORD_RESULT), 8, self->local.exit_result);
	release(word_of(0, WORD_FINISHED), 1, 1, LABEL_INTERNAL);
	await_descendants(0, self->local.children);
	/* The exit handlers run on the same stack. */
	self->local.has_left_stack = false;
	self->progress.dead_frames_end = UINT64_MAX;
	upcalls.call(settings->imports[IMPORT_EXIT], 0, 0, 0);
	finish(OP_EXIT, 0, 0);
}

/* A clean-up handler of C code runs by a jump to its frame, and goes on with `unwind`. */
static NORETURN void run_next_cleanup(void)
{
	uint64_t buffer = self->local.cleanups;
	if (!buffer)
		leave_thread();
	self->local.cleanups = get(buffer + CLEANUP_LINK, 8);
	upcalls.call(settings->imports[IMPORT_LONGJMP], buffer, 1, 0);
	halt(CAUSE_NO_PROTOTYPE, 0);
}

/* Code with destructors links the unwinder, and only then is there anything for it to do. */
static NORETURN void unwind(void)
{
	if (settings->imports[IMPORT_FORCED_UNWIND]) {
		uint64_t exception = take_memory(EXCEPTION_SIZE, 16, 0);
		upcalls.call_in_place(settings->imports[IMPORT_FORCED_UNWIND], exception, (uint64_t)moca_unwind_stop);
	}
	run_next_cleanup();
}

void exit_thread(uint64_t result, bool can_unwind)
{
	self->local.exit_result = result;
	self->local.ignores_cancel = true;
	self->progress.on_bad_address = NULL;
	if (can_unwind)
		unwind();
	run_next_cleanup();
}

static int at_unwound_frame(uint32_t actions, uint64_t frame)
{
	uint64_t buffer = self->local.cleanups;
	if (actions & UNWIND_END_OF_STACK)
		run_next_cleanup();
	if (buffer && upcalls.call(settings->imports[IMPORT_GET_CFA], frame, 0, 0) > buffer)
		run_next_cleanup();
	return 0;
}

static uint64_t call_with_name(uint32_t import, uint64_t library, const char *name)
{
	uint64_t copy = take_memory(length_of(name) + 1, 8, 0);
	write_bytes(copy, name, length_of(name), INTERNALLY);
	return upcalls.call(settings->imports[import], library ?: copy, library ? copy : RTLD_NOW, 0);
}

/* glibc loads it to end a thread, since its own functions have locks to release on the way out. */
static void load_unwinder(void)
{
	uint64_t *imports = settings->imports;
	if (!settings->needs_unwinder || imports[IMPORT_FORCED_UNWIND] || !imports[IMPORT_DLOPEN] || !imports[IMPORT_DLSYM])
		return;
	uint64_t library = call_with_name(IMPORT_DLOPEN, 0, "libgcc_s.so.1");
	if (!library)
		return;
	imports[IMPORT_FORCED_UNWIND] = call_with_name(IMPORT_DLSYM, library, "_Unwind_ForcedUnwind");
	imports[IMPORT_GET_CFA] = call_with_name(IMPORT_DLSYM, library, "_Unwind_GetCFA");
}

/* Its first use loads a library or sorts tables for all threads, which they would race to do. */
static void warm_up_unwinder(void)
{
	uint64_t scratch = take_memory(32, 8, 0);
	load_unwinder();
	if (settings->imports[IMPORT_FIND_FRAME])
		upcalls.call(settings->imports[IMPORT_FIND_FRAME], self->caller, scratch, 0);
	if (settings->imports[IMPORT_BACKTRACE])
		upcalls.call(settings->imports[IMPORT_BACKTRACE], scratch, 1, 0);
}

/* Settles in one step which thread runs the routine. That one goes on in glibc's own code, through
 * which an exception can unwind, and to which the claimed value means that nobody has begun. */
static bool is_done_once(uint64_t once)
{
	enum { DONE = 2, CLAIMED = 4 };
	if (!touch(once, 4, TOUCH_READ) && peek(once, 4) == DONE)
		return true;
	if (looks_first() && look_at(once, 4, ORDER_ACQUIRE, LABEL_INTERNAL) == DONE)
		return true;
	struct update state = examine(once, 4, ORDER_ACQUIRE, LABEL_INTERNAL);
	while (state.value && state.value != DONE)
		wait_for_change(&state);
	if (state.value == DONE)
		abandon(&state, ORDER_ACQUIRE);
	else
		settle(&state, CLAIMED);
	return state.value == DONE;
}

void end_startup(void)
{
	if (settings->imports[IMPORT_CREATE]) {
		RegisterFile registers = *guest;
		void *vectors = allocate(VECTOR_STATE);
		isa_save_vectors(vectors);
		make_prototype();
		warm_up_unwinder();
		isa_load_vectors(vectors);
		*guest = registers;
	}
	take_snapshot();
}

bool thread_hook(const Site *site, uint64_t *result)
{
	uint64_t first = argument(0);
	*result = 0;
	switch (site->code) {
	case HOOK_CREATE:
		if (making_prototype)
			return false;
		if (starting_up)
			end_startup();
		*result = create(first, argument(1), argument(2), argument(3));
		break;
	case HOOK_JOIN:
	case HOOK_C11_JOIN:
		*result = join(site);
		break;
	case HOOK_DETACH:
		if (!starting_up)
			put(word_of(joinable(first), WORD_JOINED), 1, IS_DETACHED);
		break;
	case HOOK_ONCE:
		return is_done_once(first);
	case HOOK_PUSH_CLEANUP:
		put(first + CLEANUP_LINK, 8, self->local.cleanups);
		self->local.cleanups = first;
		break;
	case HOOK_POP_CLEANUP:
		self->local.cleanups = get(first + CLEANUP_LINK, 8);
		break;
	case HOOK_THREAD_EXIT:
		exit_thread(first, true);
	case HOOK_UNWIND_NEXT:
		unwind();
	case HOOK_UNWIND_STOP:
		*result = at_unwound_frame(argument(1), argument(4));
		break;
	case HOOK_GET_PROCESSOR:
		*result = own_processor();
		break;
	default:
		if (self->local.wants_original)
			return self->local.wants_original = false;
		*result = describe_thread(first, argument(1));
	}
	return true;
}
