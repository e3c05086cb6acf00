/* How threads wait for the kernel's objects.
 *
 * A gate is a lock whose word also says which poll events are ready. A thread that needs one object
 * waits on that word, which costs the search nothing. One that has several reasons to wake puts a
 * watch on each gate, and sleeps until someone rings its bell. */
#pragma once

#include <poll.h>

#include "kernel.h"

/* Input, output, and all other events. */
#define EDGE_KINDS 3

struct gate {
	uint64_t word;
	struct watch *watchers;
	/* How often each kind of event has happened since an edge-triggered epoll first looked. */
	uint32_t counts_edges, edges[EDGE_KINDS];
};

/* One look at all that a call waits for. */
struct poller {
	/* Whether to leave watches, since the thread sleeps if nothing is ready. */
	bool may_sleep;
	bool counts_edges;
	uint32_t edges;
	/* When to look again, and which blocked signals are worth waking for. */
	uint64_t deadline, signals;
};

static inline uint32_t events_in(uint64_t word)
{
	return (uint16_t)word;
}

/* `room` is how many bytes the object could take. */
void open_gate(struct gate *gate, uint32_t ready, uint32_t room);
/* Sets POLLNVAL and wakes nobody, as closing a descriptor does not. */
void close_gate(struct gate *gate);
/* Takes the lock once one of the events is ready, or there is room for `needed` bytes if that is not
 * 0. Returns the events, -EAGAIN at the deadline, or INTERRUPTED. */
int64_t enter_gate(struct gate *gate, uint32_t events, uint32_t needed, uint64_t deadline, uint8_t label);
void leave_gate(struct gate *gate, uint32_t ready, uint32_t room, uint32_t happened);
/* Returns all the events that are ready. */
uint32_t poll_gate(struct poller *poller, struct gate *gate, uint32_t wanted);
/* For a gate whose lock the thread holds. */
void watch_gate(struct poller *poller, struct gate *gate, uint32_t wanted);
void stop_watching(void);

/* Repeats the attempt until it gives something other than -EAGAIN, which is also the result at the
 * deadline. A signal makes it INTERRUPTED. */
int64_t await(int64_t attempt(struct poller *, void *), void *data, uint64_t deadline, uint8_t label);

/* For the calls that a signal ends whatever its handler's flags. */
static inline int64_t without_restart(int64_t result)
{
	return result == INTERRUPTED ? -EINTR : result;
}
