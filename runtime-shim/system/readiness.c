/* What each kind of object reports to poll, select and epoll. An epoll set is such an object too. */
#include "readiness.h"

#include <sys/epoll.h>

#include "pipes.h"

static uint32_t poll_item(struct poller *poller, struct item *item, bool spends)
{
	uint64_t object = GET(item->object);
	uint32_t events = GET(item->events), before = poller->edges;
	struct open open = {NULL, object, target_in(object), kind_of(object), GET(item->access)};
	bool was_counting = poller->counts_edges;
	poller->counts_edges |= !!(events & EPOLLET);
	uint32_t ready = poll_object(poller, &open, (uint16_t)events), edges = poller->edges - before;
	poller->counts_edges = was_counting;
	if (ready & POLLNVAL)
		return POLLNVAL;
	if (events & EPOLLET && !GET(item->is_fresh) && GET(item->edges) == edges)
		return 0;
	if (ready && spends && events & (EPOLLET | EPOLLONESHOT)) {
		PUT(item->edges, edges);
		PUT(item->is_fresh, false);
		PUT(item->is_spent, events & EPOLLONESHOT ? 1 : 0);
	}
	return ready;
}

void remove_item(struct epoll *epoll, struct item *item)
{
	uint32_t count = GET(epoll->count) - 1;
	move_bytes((uint64_t)item, (uint64_t)(item + 1), (GET(epoll->items) + count - item) * sizeof *item, INTERNALLY,
		   INTERNALLY);
	PUT(epoll->count, count);
}

/* An item goes when its object has been closed. */
static void remove_closed(struct epoll *epoll)
{
	struct item *items = GET(epoll->items);
	for (uint32_t i = GET(epoll->count); i--;)
		if (!GET(items[i].object))
			remove_item(epoll, &items[i]);
}

int64_t collect_items(struct poller *poller, void *data)
{
	const struct report *report = data;
	struct epoll *epoll = report->epoll;
	hold(&epoll->gate.word);
	struct item *items = GET(epoll->items);
	uint32_t count = GET(epoll->count), start = GET(epoll->start), found = 0, closed = 0, i = 0;
	for (; i < count && found < report->most; i++) {
		struct item *item = &items[(start + i) % count];
		uint32_t ready = GET(item->is_spent) ? 0 : poll_item(poller, item, report->array);
		if (ready == POLLNVAL) {
			PUT(item->object, 0);
			closed++;
		} else if (ready && report->array) {
			COPY_OUT(report->array + found++ * sizeof(struct epoll_event),
				 (struct epoll_event){ready, {.u64 = GET(item->data)}});
			poller->may_sleep = false;
		} else {
			found += ready != 0;
		}
	}
	if (report->array && i < count)
		PUT(epoll->start, (start + i) % count);
	if (closed)
		remove_closed(epoll);
	watch_gate(poller, &epoll->gate, POLLIN);
	let_go();
	return found ? (int64_t)found : -EAGAIN;
}

static uint32_t poll_epoll(struct poller *poller, uint64_t target, uint32_t wanted)
{
	struct epoll *epoll = (struct epoll *)target;
	if (poll_gate(poller, &epoll->gate, wanted) & POLLNVAL)
		return POLLNVAL;
	return wanted & POLLIN && collect_items(poller, &(struct report){epoll, 0, UINT32_MAX}) > 0 ? POLLIN : 0;
}

static uint32_t events_of(struct poller *poller, const struct open *open, uint32_t wanted)
{
	switch (open->kind) {
	/* Its writer has finished. Only a call that wants input has the controller read it. */
	case KIND_STDIN:
		return wanted & POLLIN ? POLLHUP | (input_left() ? POLLIN : 0) : 0;
	case KIND_STDOUT:
	case KIND_STDERR:
		return POLLOUT;
	case KIND_PIPE:
		return poll_pipe_end(poller, open, wanted);
	case KIND_EVENT:
		return poll_gate(poller, (struct gate *)open->target, wanted);
	case KIND_TIMER:
		return poll_timer(poller, open->target, wanted);
	case KIND_SIGNALS:
		return poll_signals(poller, open->target, wanted);
	case KIND_EPOLL:
		return poll_epoll(poller, open->target, wanted);
	case KIND_SOCKET:
		return poll_socket(poller, open->target, wanted);
	default:
		return POLLIN | POLLOUT;
	}
}

uint32_t poll_object(struct poller *poller, const struct open *open, uint32_t wanted)
{
	uint32_t plain = (wanted & (POLLIN | POLLRDNORM) ? POLLIN : 0) | (wanted & (POLLOUT | POLLWRNORM) ? POLLOUT : 0);
	uint32_t ready = events_of(poller, open, plain | (wanted & POLLRDHUP) | POLLERR | POLLHUP);
	if (open->kind <= KIND_PIPE || open->kind == KIND_SOCKET)
		ready |= (ready & POLLIN ? POLLRDNORM : 0) | (ready & POLLOUT ? POLLWRNORM : 0);
	return ready & (wanted | ALWAYS_REPORTED);
}
