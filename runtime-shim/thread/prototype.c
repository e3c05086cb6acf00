/* Where a thread's descriptor lies, by the one thread that glibc has made itself. */
#include "prototype.h"

#include "regions.h"

struct prototype prototype;
bool making_prototype;

void note_prototype_mapping(uint64_t address, uint64_t size)
{
	prototype.start = address;
	prototype.end = address + size;
}

void note_prototype_clone(uint64_t stack, uint64_t thread_pointer, uint64_t id_address)
{
	prototype.stack = stack & -64ull;
	prototype.thread_pointer = thread_pointer;
	prototype.id_address = id_address;
}

uint64_t shift_from_prototype(uint32_t id)
{
	return (region_of(id) + THREAD_STACK_END - prototype.end) & -BIG_PAGE;
}

/* Thread-local storage lies on one side of the thread pointer, and the descriptor on the other. */
void find_descriptor(uint32_t id, uint64_t *start, uint64_t *end)
{
	*start = prototype.handle + shift_from_prototype(id);
	*end = (prototype.handle < prototype.thread_pointer ? prototype.thread_pointer + DTV_ENTRY : prototype.end) + shift_from_prototype(id);
}

uint64_t own_handle(void)
{
	return prototype.image ? guest->thread_pointer + prototype.handle - prototype.thread_pointer : 0;
}

uint32_t thread_of_handle(uint64_t handle)
{
	uint64_t id = (handle - THREADS_BASE) / THREAD_STRIDE;
	if (prototype.image && handle == prototype.main_handle)
		return 0;
	return prototype.image && id && id < MOST_THREADS && handle == prototype.handle + shift_from_prototype(id) ? id : UINT32_MAX;
}
