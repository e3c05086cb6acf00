/* Tells a semaphore that is alive from garbage, by a mark in a word that glibc leaves unused. */
#include "semaphores.h"

#include "access/access.h"
#include "system/mappings.h"
#include "thread/endings.h"

/* `sem_open` writes a semaphore to its file without `sem_init`. One that is all zeros works, as a mutex
 * does, until `sem_init` shows that the program did not mean that. */
uint32_t check_semaphore(uint64_t semaphore)
{
	if (control->keeps_old_events || is_shared_file(semaphore))
		return 0;
	uint32_t mark = get(semaphore + SEMAPHORE_MARK, 4);
	if (!mark)
		put(semaphore + SEMAPHORE_MARK, 4, mark = USED_AS_ZEROS);
	if ((mark & ~SEMAPHORE_LIVES) != SEMAPHORE_ALIVE && mark != USED_AS_ZEROS)
		fail((mark & ~SEMAPHORE_LIVES) == SEMAPHORE_DESTROYED ? CAUSE_USE_DESTROYED : CAUSE_UNINITIALISED, semaphore);
	return mark;
}
