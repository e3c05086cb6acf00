/* A thread's attributes, on their way into pthread_create and out of pthread_getattr_np. */
#include "hooks.h"
#include "system/signals.h"
#include "system/world.h"
#include "thread/prototype.h"
#include "thread/upcalls.h"

/* glibc's pthread_attr_t, and what it points to. */
struct attributes {
	int32_t priority, policy, flags;
	uint64_t guard_size, stack_end, stack_size;
	struct extension {
		uint64_t processors, processors_size, mask[16];
		bool has_mask;
	} *extension;
};
enum { DETACHED = 1, OWN_SCHEDULE = 2, OWN_STACK = 8 };

static int read_extension(struct extension *extension)
{
	uint64_t processors = GET(extension->processors), set = 0;
	if (GET(extension->has_mask))
		this_task->inherited.blocked_signals = GET(extension->mask[0]) & ~UNBLOCKABLE;
	if (!processors)
		return 0;
	uint64_t size = GET(extension->processors_size);
	read_bytes(&set, processors, MIN(size, sizeof set), INTERNALLY);
	bequeath(ATTRIBUTE_AFFINITY, set %= BIT(PROCESSORS));
	return set ? 0 : EINVAL;
}

/* What the child inherits is left in the caller's own task. */
int read_attributes(uint64_t address, struct birth *birth, bool *is_detached)
{
	struct attributes *given = (struct attributes *)address;
	int flags = GET(given->flags);
	struct extension *extension = GET(given->extension);
	*is_detached = flags & DETACHED;
	birth->stack = flags & OWN_STACK ? GET(given->stack_end) : 0;
	birth->stack_size = GET(given->stack_size);
	if (flags & OWN_SCHEDULE || extension)
		announce_children();
	int error = flags & OWN_SCHEDULE ? -bequeath_schedule(GET(given->policy), GET(given->priority)) : 0;
	return error || !extension ? error : read_extension(extension);
}

void note_stack(uint32_t thread, const struct birth *birth)
{
	if (birth->stack)
		put(word_of(thread, WORD_STACK), 8, birth->stack);
	if (birth->stack_size)
		put(word_of(thread, WORD_STACK + 8), 8, birth->stack_size);
}

/* glibc's own function describes the prototype, which has the default attributes. */
int describe_thread(uint64_t handle, uint64_t address)
{
	struct attributes *out = (struct attributes *)address;
	uint32_t thread = thread_of_handle(handle);
	self->local.wants_original = true;
	int error = upcalls.call(self->site->pc, handle, address, 0);
	if (error || thread == UINT32_MAX)
		return error;
	uint64_t end = get(word_of(thread, WORD_STACK), 8), size = get(word_of(thread, WORD_STACK + 8), 8);
	if (get(word_of(thread, WORD_JOINED), 1) == IS_DETACHED)
		PUT(out->flags, GET(out->flags) | DETACHED);
	if (size)
		PUT(out->stack_size, size);
	if (end) {
		PUT(out->stack_end, end);
		PUT(out->guard_size, 0);
	}
	return 0;
}
