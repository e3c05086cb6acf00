/* Sends each hooked function to its family. */
#include "hooks.h"

#include "library/hooks.h"
#include "syscalls.h"
#include "thread/taint.h"

bool run_hook(const Site *site, uint64_t *result)
{
	uint32_t hook = site->code;
	if (IS_HOOK_ATOMIC(hook)) {
		*result = atomic_hook(site);
		return true;
	}
	if (IS_HOOK_EXCEPTION(hook)) {
		self->local.is_unwinding = true;
		return false;
	}
	/* What the others do may depend on any of their arguments. */
	branch_on(taint_of(site->address_from));
	if (IS_HOOK_STREAM(hook))
		return stream_hook(site, result);
	if (IS_HOOK_OBJECT(hook))
		return object_hook(site, result);
	if (IS_HOOK_KEY(hook))
		return key_hook(site, result);
	if (IS_HOOK_THREAD(hook))
		return thread_hook(site, result);

	if (IS_HOOK_STRING(hook)) {
		*result = string_hook(site);
	} else if (IS_HOOK_HEAP(hook)) {
		*result = heap_hook(site);
	} else if (IS_HOOK_LOCK(hook)) {
		*result = lock_hook(site);
	} else if (IS_HOOK_CONDITION(hook)) {
		*result = condition_hook(site);
	} else if (IS_HOOK_CANCELLATION(hook)) {
		*result = cancellation_hook(site);
	} else if (IS_HOOK_REQUEST(hook)) {
		assume((uint32_t)argument(0));
		*result = 0;
	} else {
		ASSERT(IS_HOOK_KERNEL(hook));
		*result = emulate_syscall(site->operand, (uint64_t[6]){argument(0), argument(1), argument(2)});
	}
	return true;
}
