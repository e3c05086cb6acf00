/* Copies glibc's one ready-made thread, moving every pointer that points into it. */
#include "new_threads.h"

#include "access/access.h"
#include "heap.h"
#include "heap/arenas.h"
#include "system/world.h"
#include "thread/endings.h"
#include "thread/prototype.h"
#include "thread/upcalls.h"

static void *keep(uint64_t address, uint64_t size)
{
	return memcpy(allocate(size), (void *)address, size);
}

void make_prototype(void)
{
	uint64_t handle = take_memory(8, 8, 0);
	making_prototype = true;
	guest->general[isa_argument_register(3)] = 0;
	uint64_t error = upcalls.call(settings->imports[IMPORT_CREATE], handle, 0, 1);
	making_prototype = false;
	if ((uint32_t)error || prototype.stack < prototype.start || prototype.thread_pointer >= prototype.end)
		halt(CAUSE_NO_PROTOTYPE, 0);
	prototype.handle = *(uint64_t *)handle;
	prototype.main_handle = guest->thread_pointer + prototype.handle - prototype.thread_pointer;
	prototype.image = keep(prototype.stack, prototype.end - prototype.stack);
	/* The vector's length is in the entry before the one that the thread points to. */
	uint64_t vector = *(uint64_t *)(prototype.thread_pointer + DTV_OFFSET) - DTV_ENTRY;
	prototype.vector_size = (*(uint64_t *)vector + 2) * DTV_ENTRY;
	prototype.has_other_allocator = !is_heap(vector);
	prototype.vector = keep(vector, prototype.vector_size);
}

static void copy_shifted(uint64_t to, const uint64_t *from, uint64_t size, uint64_t shift)
{
	for (uint64_t i = 0; i < size / 8; i++)
		if (from[i])
			((uint64_t *)to)[i] = from[i] + (from[i] >= prototype.start && from[i] <= prototype.end ? shift : 0);
}

static void grow_stack(struct thread *thread, uint64_t size)
{
	size = MIN(ROUND_UP(size, BIG_PAGE), THREAD_STACK_END);
	uint64_t end = region_of(thread->id) + THREAD_STACK_END;
	if (size > thread->stack_mapped && !map_fixed(end - size, size - thread->stack_mapped))
		halt(CAUSE_MEMORY, 0);
	thread->stack_mapped = MAX(size, thread->stack_mapped);
}

uint64_t prepare_thread(uint32_t id)
{
	struct thread *thread = thread_by_id(id);
	uint64_t shift = shift_from_prototype(id), vector = word_of(id, TABLE_VECTOR);
	if (!thread->stack_mapped) {
		grow_stack(thread, prototype.end - prototype.start + BIG_PAGE);
		copy_shifted(prototype.stack + shift, prototype.image, prototype.end - prototype.stack, shift);
		copy_shifted(vector, prototype.vector, prototype.vector_size, shift);
		*(uint64_t *)(prototype.thread_pointer + shift + DTV_OFFSET) = vector + DTV_ENTRY;
		*(uint32_t *)(prototype.id_address + shift) = PROCESS_ID + id;
	}
	return prototype.handle + shift;
}

void enter_thread(uint32_t id, uint64_t stack_size)
{
	prepare_thread(id);
	uint64_t shift = shift_from_prototype(id), end = region_of(id) + THREAD_STACK_END;
	/* ThreadSanitizer's runtime enlarges stacks by its own large TLS, so that is not counted. */
	self->stack_size = end - (prototype.stack + shift) + (stack_size ? stack_size : prototype.stack - prototype.start);
	grow_stack(self, self->stack_size);
	self->stack_size = MIN(self->stack_size, self->stack_mapped);
	guest->general[STACK_POINTER] = prototype.stack + shift;
	guest->thread_pointer = prototype.thread_pointer + shift;
	isa_set_thread_pointer(guest->thread_pointer);
}

/* An entry holds the address of a library's storage, then the block that this lies in, if any. */
void free_dynamic_storage(void)
{
	if (prototype.has_other_allocator)
		return;
	uint64_t vector = get(guest->thread_pointer + DTV_OFFSET, 8);
	for (uint64_t entry = get(vector - DTV_ENTRY, 8); entry; entry--)
		heap_free(get(vector + entry * DTV_ENTRY + 8, 8));
}
