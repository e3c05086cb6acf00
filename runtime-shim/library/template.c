/* Copies glibc's one ready-made thread, moving every pointer that points into it. */
#include "template.h"

#include "heap.h"
#include "hooks.h"
#include "system/world.h"

#define DTV_ENTRY 16

bool making_template;

static struct {
	uint64_t start, end, stack, thread_pointer, id_address, handle;
	uint64_t main_handle;
	/* All from `stack` to `end`, then the dynamic thread vector. */
	uint64_t *image, *vector, vector_size;
	bool has_other_allocator;
} model;

void note_template_mapping(uint64_t address, uint64_t size)
{
	model.start = address;
	model.end = address + size;
}

void note_template_clone(uint64_t stack, uint64_t thread_pointer, uint64_t id_address)
{
	model.stack = stack & -64ull;
	model.thread_pointer = thread_pointer;
	model.id_address = id_address;
}

static void *keep(uint64_t address, uint64_t size)
{
	return memcpy(allocate(size), (void *)address, size);
}

void make_template(void)
{
	uint64_t handle = take_memory(8, 8, 0);
	making_template = true;
	guest->general[isa_argument_register(3)] = 0;
	uint64_t error = call_guest(settings->imports[IMPORT_CREATE], handle, 0, 1);
	making_template = false;
	if ((uint32_t)error || model.stack < model.start || model.thread_pointer >= model.end)
		halt(CAUSE_NO_TEMPLATE, 0);
	model.handle = *(uint64_t *)handle;
	model.main_handle = guest->thread_pointer + model.handle - model.thread_pointer;
	model.image = keep(model.stack, model.end - model.stack);
	/* The vector's length is in the entry before the one that the thread points to. */
	uint64_t vector = *(uint64_t *)(model.thread_pointer + DTV_OFFSET) - DTV_ENTRY;
	model.vector_size = (*(uint64_t *)vector + 2) * DTV_ENTRY;
	model.has_other_allocator = !is_heap(vector);
	model.vector = keep(vector, model.vector_size);
}

/* Keeps the alignment of everything in the template. */
static uint64_t shift_for(uint32_t id)
{
	return (region_of(id) + THREAD_STACK_END - model.end) & -BIG_PAGE;
}

static void copy_shifted(uint64_t to, const uint64_t *from, uint64_t size, uint64_t shift)
{
	for (uint64_t i = 0; i < size / 8; i++)
		if (from[i])
			((uint64_t *)to)[i] = from[i] + (from[i] >= model.start && from[i] <= model.end ? shift : 0);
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
	uint64_t shift = shift_for(id), vector = word_of(id, TABLE_VECTOR);
	if (!thread->stack_mapped) {
		grow_stack(thread, model.end - model.start + BIG_PAGE);
		copy_shifted(model.stack + shift, model.image, model.end - model.stack, shift);
		copy_shifted(vector, model.vector, model.vector_size, shift);
		*(uint64_t *)(model.thread_pointer + shift + DTV_OFFSET) = vector + DTV_ENTRY;
		*(uint32_t *)(model.id_address + shift) = PROCESS_ID + id;
	}
	return model.handle + shift;
}

void enter_thread(uint32_t id, uint64_t stack_size)
{
	prepare_thread(id);
	uint64_t shift = shift_for(id), end = region_of(id) + THREAD_STACK_END;
	/* ThreadSanitizer's runtime enlarges stacks by its own large TLS, so that is not counted. */
	self->stack_size = end - (model.stack + shift) + (stack_size ? stack_size : model.stack - model.start);
	grow_stack(self, self->stack_size);
	self->stack_size = MIN(self->stack_size, self->stack_mapped);
	guest->general[STACK_POINTER] = model.stack + shift;
	guest->thread_pointer = model.thread_pointer + shift;
	isa_set_thread_pointer(guest->thread_pointer);
}

/* Thread-local storage lies on one side of the thread pointer, and the descriptor on the other. */
void find_descriptor(uint32_t id, uint64_t *start, uint64_t *end)
{
	*start = model.handle + shift_for(id);
	*end = (model.handle < model.thread_pointer ? model.thread_pointer + DTV_ENTRY : model.end) + shift_for(id);
}

/* An entry holds the address of a library's storage, then the block that this lies in, if any. */
void free_dynamic_storage(void)
{
	if (model.has_other_allocator)
		return;
	uint64_t vector = get(guest->thread_pointer + DTV_OFFSET, 8);
	for (uint64_t entry = get(vector - DTV_ENTRY, 8); entry; entry--)
		heap_free(get(vector + entry * DTV_ENTRY + 8, 8));
}

uint64_t own_handle(void)
{
	return model.image ? guest->thread_pointer + model.handle - model.thread_pointer : 0;
}

uint32_t thread_of_handle(uint64_t handle)
{
	uint64_t id = (handle - THREADS_BASE) / THREAD_STRIDE;
	if (model.image && handle == model.main_handle)
		return 0;
	return model.image && id && id < MOST_THREADS && handle == model.handle + shift_for(id) ? id : UINT32_MAX;
}
