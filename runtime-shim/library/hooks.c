/* Sends each hooked function to its family. */
#include "hooks.h"

#include "system/syscalls.h"

bool run_hook(const Site *site, uint64_t *result)
{
	uint32_t hook = site->code;
	if (hook >= HOOK_ATOMIC_LOAD) {
		*result = atomic_hook(site);
		return true;
	}
	if (hook == HOOK_THROW) {
		self->local.is_unwinding = true;
		return false;
	}
	/* What the others do may depend on any of their arguments. */
	branch_on(taint_of(site->address_from));
	if (hook == HOOK_ASSUME) {
		assume((uint32_t)argument(0));
		*result = 0;
		return true;
	}
	if (hook >= HOOK_PUTS)
		return stream_hook(site, result);
	if (hook >= HOOK_INITIALISE)
		return object_hook(site, result);
	if (hook >= HOOK_KEY_CREATE && hook < HOOK_MUTEX_LOCK)
		return key_hook(site, result);
	if (hook >= HOOK_CREATE && hook < HOOK_CANCEL)
		return thread_hook(site, result);

	if (hook >= HOOK_COND_WAIT)
		*result = condition_hook(site);
	else if (hook >= HOOK_MUTEX_LOCK)
		*result = lock_hook(site);
	else if (hook >= HOOK_CANCEL)
		*result = cancellation_hook(site);
	else if (hook >= HOOK_MEMMOVE)
		*result = string_hook(site);
	else if (hook >= HOOK_MALLOC)
		*result = heap_hook(site);
	else
		*result = emulate_syscall(site->operand, (uint64_t[6]){argument(0), argument(1), argument(2)});
	return true;
}
