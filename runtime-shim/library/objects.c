/* The start of the life of a lock, a condition variable, a barrier or a semaphore. Its memory may hold
 * anything until then, so only what garbage cannot feign counts as a sign that it is in use. glibc's own
 * code then does the initialising. */
#include "heap.h"
#include "hooks.h"
#include "stacks.h"
#include "system/mappings.h"

/* Offsets of words that glibc's objects leave unused. A semaphore's also counts its initialisations. */
#define BARRIER_MARK 24
#define SEMAPHORE_MARK 16
#define ALIVE 0x5e3a0000u
#define DESTROYED 0xdead0000u
#define USED_AS_ZEROS 0x2e600000u
#define LIVES 0xffffu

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

/* `sem_open` writes a semaphore to its file without `sem_init`. One that is all zeros works, as a mutex
 * does, until `sem_init` shows that the program did not mean that. */
uint32_t check_semaphore(uint64_t semaphore)
{
	if (control->keeps_old_events || is_shared_file(semaphore))
		return 0;
	uint32_t mark = get(semaphore + SEMAPHORE_MARK, 4);
	if (!mark)
		put(semaphore + SEMAPHORE_MARK, 4, mark = USED_AS_ZEROS);
	if ((mark & ~LIVES) != ALIVE && mark != USED_AS_ZEROS)
		fail((mark & ~LIVES) == DESTROYED ? CAUSE_USE_DESTROYED : CAUSE_UNINITIALISED, semaphore);
	return mark;
}

bool object_hook(const Site *site, uint64_t *result)
{
	uint64_t object = argument(0);
	*result = 0;
	if (control->keeps_old_events)
		return site->code == HOOK_SEM_DESTROY;
	if (site->code == HOOK_SEM_DESTROY) {
		put(object + SEMAPHORE_MARK, 4, DESTROYED | (check_semaphore(object) & LIVES));
		return true;
	}
	if (is_in_use(site->operand, object))
		fail(CAUSE_INITIALISE_IN_USE, object);
	if (site->operand == OBJECT_BARRIER && (uint32_t)argument(2))
		put(object + BARRIER_MARK, 8, ~object);
	if (site->operand == OBJECT_SEMAPHORE)
		put(object + SEMAPHORE_MARK, 4, ALIVE | ((get(object + SEMAPHORE_MARK, 4) + 1) & LIVES));
	return false;
}
