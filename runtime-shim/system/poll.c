/* poll and select. */
#include "descriptor_table.h"
#include "readiness.h"
#include "signals.h"
#include "world.h"

#define SETS 3
#define SET_WORDS (MOST_DESCRIPTORS / 64)

struct polled {
	uint64_t array, count;
};

struct selected {
	uint32_t count;
	uint64_t wanted[SETS][SET_WORDS], ready[SETS][SET_WORDS];
};

static uint32_t poll_descriptor(struct poller *poller, int descriptor, uint32_t wanted)
{
	struct open open;
	return find_usable(descriptor, &open) ? poll_object(poller, &open, wanted) : POLLNVAL;
}

static int64_t try_poll(struct poller *poller, void *data)
{
	const struct polled *polled = data;
	int64_t found = 0;
	for (uint64_t i = 0; i < polled->count; i++) {
		struct pollfd *given = (struct pollfd *)polled->array + i, entry;
		read_bytes(&entry, (uint64_t)given, offsetof(struct pollfd, revents), PLAINLY);
		entry.revents = entry.fd < 0 ? 0 : poll_descriptor(poller, entry.fd, (uint16_t)entry.events);
		COPY_OUT((uint64_t)&given->revents, entry.revents);
		found += entry.revents != 0;
		poller->may_sleep &= !found;
	}
	return found ?: -EAGAIN;
}

static int64_t try_select(struct poller *poller, void *data)
{
	static const uint16_t asked[SETS] = {POLLIN, POLLOUT, POLLPRI};
	static const uint16_t counted[SETS] = {POLLIN | ALWAYS_REPORTED, POLLOUT | POLLERR | POLLNVAL, POLLPRI | POLLNVAL};
	struct selected *selected = data;
	int64_t found = 0;
	for (uint32_t descriptor = 0; descriptor < selected->count; descriptor++) {
		uint32_t wanted = 0;
		for (int set = 0; set < SETS; set++)
			wanted |= selected->wanted[set][descriptor / 64] & BIT(descriptor % 64) ? asked[set] : 0;
		uint32_t ready = wanted ? poll_descriptor(poller, descriptor, wanted) : 0;
		for (int set = 0; set < SETS; set++) {
			if (wanted & asked[set] && ready & counted[set]) {
				selected->ready[set][descriptor / 64] |= BIT(descriptor % 64);
				found++;
			}
		}
		poller->may_sleep &= !found;
	}
	return found ?: -EAGAIN;
}

int64_t await_events(int64_t attempt(struct poller *, void *), void *data, uint64_t deadline, uint64_t mask, uint64_t mask_size)
{
	int64_t result = mask ? wait_under_mask(mask, mask_size) : 0;
	if (!result)
		result = await(attempt, data, deadline, this_task->call == SYS_rt_sigsuspend ? LABEL_SIGNAL_WAIT : LABEL_POLL);
	if (result != INTERRUPTED)
		restore_mask();
	return result == -EAGAIN ? 0 : without_restart(result);
}

static int64_t poll_array(uint64_t array, uint32_t count, uint64_t deadline, uint64_t mask, uint64_t mask_size)
{
	return count > descriptor_limit()
		       ? -EINVAL
		       : await_events(try_poll, &(struct polled){array, count}, deadline, mask, mask_size);
}

static bool are_all_open(const struct selected *selected)
{
	struct open open;
	for (uint32_t descriptor = 0; descriptor < selected->count; descriptor++)
		for (int set = 0; set < SETS; set++)
			if (selected->wanted[set][descriptor / 64] & BIT(descriptor % 64) && !find_usable(descriptor, &open))
				return false;
	return true;
}

static __attribute__((noinline)) int64_t select_sets(const uint64_t *arguments, uint64_t deadline, uint64_t given_mask)
{
	struct selected selected;
	uint64_t mask[2] = {0};
	if ((int)arguments[0] < 0)
		return -EINVAL;
	if (given_mask)
		COPY_IN(mask, given_mask);
	/* Linux looks no further than the end of its table. */
	uint32_t end = descriptor_end();
	selected.count = MIN((uint32_t)arguments[0], end);
	uint32_t size = ROUND_UP(selected.count, 64) / 8;
	for (int set = 0; set < SETS; set++) {
		memset(selected.wanted[set], 0, size);
		memset(selected.ready[set], 0, size);
		read_bytes(selected.wanted[set], arguments[1 + set], arguments[1 + set] ? size : 0, PLAINLY);
	}
	int64_t found = are_all_open(&selected) ? await_events(try_select, &selected, deadline, mask[0], mask[1]) : -EBADF;
	for (int set = 0; set < SETS && found >= 0; set++)
		write_bytes(arguments[1 + set], selected.ready[set], arguments[1 + set] ? size : 0, PLAINLY);
	return found;
}

/* These calls say how much of their timeout is left. */
static int64_t with_time_left(int64_t result, uint64_t timeout, uint64_t deadline, uint64_t unit)
{
	if (deadline != NO_WAIT && deadline < BAD_DEADLINE)
		write_duration(timeout, time_left(deadline), unit);
	return result;
}

int64_t poll_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t deadline;
	switch (number) {
	case SYS_ppoll:
		deadline = timeout_at(arguments[2], 1);
		return with_time_left(poll_array(arguments[0], arguments[1], deadline, arguments[3], arguments[4]),
				      arguments[2], deadline, 1);
	case SYS_pselect6:
		deadline = timeout_at(arguments[4], 1);
		return with_time_left(select_sets(arguments, deadline, arguments[5]), arguments[4], deadline, 1);
#ifdef SYS_poll
	case SYS_poll:
		return poll_array(arguments[0], arguments[1], timeout_in(arguments[2]), 0, 0);
	case SYS_select:
		deadline = timeout_at(arguments[4], 1000);
		return with_time_left(select_sets(arguments, deadline, 0), arguments[4], deadline, 1000);
	case SYS_pause:
		return poll_array(0, 0, NO_DEADLINE, 0, 0);
#endif
	case SYS_rt_sigsuspend:
		return arguments[0] ? poll_array(0, 0, NO_DEADLINE, arguments[0], arguments[1]) : -EFAULT;
	default:
		return NOT_EMULATED;
	}
}
