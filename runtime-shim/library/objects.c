/* The start of the life of a lock, a condition variable, a barrier or a semaphore. Its memory may hold
 * anything until then, so only what garbage cannot feign counts as a sign that it is in use. glibc's own
 * code then does the initialising. */
#include "access/access.h"
#include "hooks.h"
#include "semaphores.h"
#include "thread/endings.h"
#include "thread/stacks.h"

/* The offset of a word that glibc's barrier leaves unused. */
#define BARRIER_MARK 24

/* An object that is left to go out of scope leaves its marks to the next one there. */
static bool may_hold_old_marks(uint64_t address)
{
	bool is_stack = owner_of_stack(address) != NO_OWNER || address - guest->general[STACK_POINTER] < BIG_PAGE;
	return is_stack || (is_heap(address) && (runs_forward || settings->reuses_heap));
}

static bool is_living_barrier(uint64_t barrier)
{
	return !may_hold_old_marks(barrier) && get(barrier + BARRIER_MARK, 8) == ~barrier && !get(barrier, 4);
}

static bool is_in_use(uint32_t kind, uint64_t object)
{
	switch (kind) {
	case OBJECT_MUTEX:
		return is_mutex_held(object);
	case OBJECT_RWLOCK:
		return is_rwlock_held(object);
	case OBJECT_CONDITION:
		return has_waiters(object);
	case OBJECT_BARRIER:
		return is_living_barrier(object) || has_waiters(object);
	default:
		return get(object + SEMAPHORE_MARK, 4) == USED_AS_ZEROS;
	}
}

bool object_hook(const Site *site, uint64_t *result)
{
	uint64_t object = argument(0);
	*result = 0;
	if (control->keeps_old_events)
		return site->code == HOOK_SEM_DESTROY;
	if (site->code == HOOK_SEM_DESTROY) {
		put(object + SEMAPHORE_MARK, 4, SEMAPHORE_DESTROYED | (check_semaphore(object) & SEMAPHORE_LIVES));
		return true;
	}
	if (is_in_use(site->operand, object))
		fail(CAUSE_INITIALISE_IN_USE, object);
	if (site->operand == OBJECT_BARRIER && (uint32_t)argument(2))
		put(object + BARRIER_MARK, 8, ~object);
	if (site->operand == OBJECT_SEMAPHORE)
		put(object + SEMAPHORE_MARK, 4, SEMAPHORE_ALIVE | ((get(object + SEMAPHORE_MARK, 4) + 1) & SEMAPHORE_LIVES));
	return false;
}
