/* epoll. A wait polls every item; an edge-triggered one also compares its object's count of events
 * with the count at its last report. */
#include <sys/epoll.h>

#include "descriptor_table.h"
#include "readiness.h"
#include "world.h"

#define MOST_DEPTH 4
#define FIRST_CAPACITY 8

static struct item *find_item(struct epoll *epoll, int descriptor, const struct open *open)
{
	struct item *items = GET(epoll->items);
	for (struct item *item = items, *end = items + GET(epoll->count); item < end; item++)
		if (GET(item->descriptor) == descriptor && GET(item->object) == open->object &&
		    GET(item->access) == (open->flags & O_ACCMODE))
			return item;
	return NULL;
}

static struct item *add_item(struct epoll *epoll)
{
	uint32_t count = GET(epoll->count);
	if (count == GET(epoll->capacity)) {
		uint32_t capacity = MAX(FIRST_CAPACITY, 2 * count);
		struct item *items = new_state(capacity * sizeof *items);
		move_bytes((uint64_t)items, (uint64_t)GET(epoll->items), count * sizeof *items, INTERNALLY, INTERNALLY);
		PUT(epoll->items, items);
		PUT(epoll->capacity, capacity);
	}
	PUT(epoll->count, count + 1);
	return GET(epoll->items) + count;
}

/* Whether adding it would make a loop, or too long a chain. */
static bool leads_to(struct epoll *inner, const struct epoll *outer, int depth)
{
	if (inner == outer || depth >= MOST_DEPTH)
		return true;
	bool leads = false;
	hold(&inner->gate.word);
	for (uint32_t i = 0, count = GET(inner->count); i < count && !leads; i++) {
		struct item *items = GET(inner->items);
		uint64_t object = GET(items[i].object);
		leads = kind_of(object) == KIND_EPOLL && leads_to((struct epoll *)target_in(object), outer, depth + 1);
	}
	let_go();
	return leads;
}

static int64_t change_items(struct epoll *epoll, int operation, int descriptor, const struct open *open, struct epoll_event event)
{
	struct item *item = find_item(epoll, descriptor, open);
	if ((operation == EPOLL_CTL_ADD) == !!item)
		return item ? -EEXIST : -ENOENT;
	if (operation == EPOLL_CTL_DEL) {
		remove_item(epoll, item);
		return 0;
	}
	struct item new = {open->object, event.data.u64, descriptor, open->flags & O_ACCMODE, event.events, .is_fresh = true};
	item = item ?: add_item(epoll);
	PUT_ALL(*item, new);
	return 0;
}

static int64_t control_epoll(int set, int operation, int descriptor, uint64_t given)
{
	struct open own, open;
	struct epoll_event event = {0};
	if (operation != EPOLL_CTL_DEL)
		COPY_IN(event, given);
	if (!find_usable(set, &own) || !find_usable(descriptor, &open))
		return -EBADF;
	if (has_node(open.kind))
		return -EPERM;
	if (own.kind != KIND_EPOLL || own.object == open.object || operation < EPOLL_CTL_ADD || operation > EPOLL_CTL_MOD)
		return -EINVAL;
	if (event.events & EPOLLEXCLUSIVE &&
	    (operation == EPOLL_CTL_MOD || open.kind == KIND_EPOLL || event.events & EPOLLONESHOT))
		return -EINVAL;
	struct epoll *epoll = (struct epoll *)own.target;
	if (operation == EPOLL_CTL_ADD && open.kind == KIND_EPOLL && leads_to((struct epoll *)open.target, epoll, 0))
		return -ELOOP;
	hold(&epoll->gate.word);
	int64_t error = change_items(epoll, operation, descriptor, &open, event);
	leave_gate(&epoll->gate, 0, 0, error || operation == EPOLL_CTL_DEL ? 0 : POLLIN);
	return error;
}

static int64_t wait_for_items(const uint64_t *arguments, uint64_t deadline)
{
	struct open open;
	int most = arguments[2];
	if (!find_usable(arguments[0], &open))
		return -EBADF;
	if (open.kind != KIND_EPOLL || most <= 0)
		return -EINVAL;
	if (!arguments[1])
		return -EFAULT;
	struct report report = {(struct epoll *)open.target, arguments[1], most};
	return await_events(collect_items, &report, deadline, arguments[4], arguments[5]);
}

int64_t epoll_syscall(uint64_t number, const uint64_t *arguments)
{
	int first = arguments[0];
	switch (number) {
	case SYS_epoll_create1:
		return first & ~EPOLL_CLOEXEC
			       ? -EINVAL
			       : open_object(KIND_EPOLL, (uint64_t)new_state(sizeof(struct epoll)), O_RDWR | first);
	case SYS_epoll_ctl:
		return control_epoll(first, arguments[1], arguments[2], arguments[3]);
	case SYS_epoll_pwait:
		return wait_for_items(arguments, timeout_in(arguments[3]));
	case SYS_epoll_pwait2:
		return wait_for_items(arguments, timeout_at(arguments[3], 1));
	default:
		return NOT_EMULATED;
	}
}
