/* The items of an epoll set, and which of them are ready. */
#pragma once

#include "files.h"

struct item {
	uint64_t object, data;
	int32_t descriptor;
	uint32_t access, events, edges;
	/* A one-shot item is spent by its report. A fresh one is reported whatever the count. */
	uint32_t is_spent, is_fresh;
};

struct epoll {
	struct gate gate;
	struct item *items;
	/* Where the next wait starts, so that a short array of events starves no item. */
	uint32_t count, capacity, start;
};

struct report {
	struct epoll *epoll;
	/* Without an array, nothing is reported or spent. */
	uint64_t array;
	uint32_t most;
};

#define ALWAYS_REPORTED (POLLERR | POLLHUP | POLLNVAL)

void remove_item(struct epoll *epoll, struct item *item);
int64_t collect_items(struct poller *poller, void *data);
/* The events that are ready, of those wanted and those that are always reported. */
uint32_t poll_object(struct poller *poller, const struct open *open, uint32_t wanted);
