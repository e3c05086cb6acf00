/* eventfd and timerfd. */
#include <features.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>

#include "descriptor_table.h"
#include "world.h"

/* The next header needs this one, which a freestanding <stdint.h> leaves out. */

#define MOST_EVENTS (UINT64_MAX - 1)

struct eventfd {
	struct gate gate;
	uint64_t count, is_semaphore;
};

struct timerfd {
	struct gate gate;
	struct countdown countdown;
	int32_t clock;
};

static uint32_t events_at(uint64_t count)
{
	return (count ? POLLIN : 0) | (count < MOST_EVENTS ? POLLOUT : 0);
}

static int64_t make_event(uint32_t count, int flags)
{
	if (flags & ~(EFD_CLOEXEC | EFD_NONBLOCK | EFD_SEMAPHORE))
		return -EINVAL;
	struct eventfd *event = new_state(sizeof *event);
	PUT(event->count, count);
	PUT(event->is_semaphore, flags & EFD_SEMAPHORE);
	open_gate(&event->gate, events_at(count), 0);
	return open_object(KIND_EVENT, (uint64_t)event, O_RDWR | (flags & ~EFD_SEMAPHORE));
}

int64_t read_event(const struct open *open, struct cursor *cursor)
{
	struct eventfd *event = (struct eventfd *)open->target;
	int64_t error = cursor->left < 8 ? -EINVAL : enter_gate(&event->gate, POLLIN, 0, wait_limit_of(open), LABEL_PIPE_READ);
	if (error < 0)
		return error;
	uint64_t count = GET(event->count), taken = GET(event->is_semaphore) ? 1 : count;
	PUT(event->count, count - taken);
	leave_gate(&event->gate, events_at(count - taken), 0, POLLOUT);
	scatter_bytes(cursor, &taken, 8);
	return 8;
}

int64_t write_event(const struct open *open, struct cursor *cursor)
{
	struct eventfd *event = (struct eventfd *)open->target;
	uint64_t added = UINT64_MAX;
	if (cursor->left >= 8)
		gather_bytes(&added, cursor, 8);
	if (added > MOST_EVENTS)
		return -EINVAL;
	int64_t error = enter_gate(&event->gate, POLLOUT | (added ? 0 : POLLIN), 0, wait_limit_of(open), LABEL_PIPE_WRITE);
	if (error < 0)
		return error;
	uint64_t count = GET(event->count);
	if (added > MOST_EVENTS - count) {
		let_go();
		if (wait_limit_of(open) != NO_WAIT)
			refuse(REFUSE_AMOUNT, 0);
		return -EAGAIN;
	}
	PUT(event->count, count + added);
	leave_gate(&event->gate, events_at(count + added), 0, POLLIN);
	return 8;
}

static int64_t make_timer(int clock, int flags)
{
	if (flags & ~(TFD_CLOEXEC | TFD_NONBLOCK) || clock == CLOCK_TAI || meter_of(clock) || check_timer_clock(clock))
		return -EINVAL;
	struct timerfd *timer = new_state(sizeof *timer);
	PUT(timer->clock, clock);
	return open_object(KIND_TIMER, (uint64_t)timer, O_RDWR | flags);
}

/* Returns how often it has expired. If it has not, the poller will look again when it does. */
static uint64_t look_at_timer(struct poller *poller, struct timerfd *timer, bool takes)
{
	struct countdown countdown;
	watch_clock();
	hold(&timer->gate.word);
	GET_ALL(countdown, timer->countdown);
	uint64_t deadline = countdown.deadline;
	/* A thread that polls without sleeping must see time pass too. */
	if (deadline && time_left(deadline) && !poller->may_sleep)
		read_clock();
	uint64_t count = count_expiries(&countdown);
	if (count && takes)
		PUT_ALL(timer->countdown, countdown);
	if (!count && takes)
		watch_gate(poller, &timer->gate, POLLIN);
	let_go();
	if (deadline && !count) {
		poller->deadline = MIN(poller->deadline, deadline);
		this_task->timer_looks++;
	}
	poller->edges += count ? mix(0, deadline) | 1 : 0;
	return count;
}

static int64_t take_expiries(struct poller *poller, void *timer)
{
	return (int64_t)look_at_timer(poller, timer, true) ?: -EAGAIN;
}

int64_t read_timer(const struct open *open, struct cursor *cursor)
{
	int64_t count =
		cursor->left < 8 ? -EINVAL : await(take_expiries, (void *)open->target, wait_limit_of(open), LABEL_PIPE_READ);
	if (count < 0)
		return count;
	scatter_bytes(cursor, &count, 8);
	return 8;
}

uint32_t poll_timer(struct poller *poller, uint64_t target, uint32_t wanted)
{
	struct timerfd *timer = (struct timerfd *)target;
	if (poll_gate(poller, &timer->gate, wanted) & POLLNVAL)
		return POLLNVAL;
	return wanted & POLLIN && look_at_timer(poller, timer, false) ? POLLIN : 0;
}

/* The real-time clock is never set, so TFD_TIMER_CANCEL_ON_SET has nothing to do. */
static int64_t set_timer(int descriptor, int flags, uint64_t given, uint64_t out)
{
	struct open open;
	struct countdown old, new = {0};
	if (flags & ~(TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET))
		return -EINVAL;
	if (!find_usable(descriptor, &open))
		return -EBADF;
	if (open.kind != KIND_TIMER)
		return -EINVAL;
	struct timerfd *timer = (struct timerfd *)open.target;
	watch_clock();
	if (given && read_countdown(&new, given, 1, flags & TFD_TIMER_ABSTIME ? GET(timer->clock) : FROM_NOW))
		return -EINVAL;
	hold(&timer->gate.word);
	GET_ALL(old, timer->countdown);
	if (given)
		PUT_ALL(timer->countdown, new);
	leave_gate(&timer->gate, 0, 0, given ? POLLIN : 0);
	if (out)
		write_countdown(out, old, 1);
	return 0;
}

int64_t counter_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1];
	switch (number) {
	case SYS_eventfd2:
		return make_event(first, second);
	case SYS_timerfd_create:
		return make_timer(first, second);
	case SYS_timerfd_settime:
		return arguments[2] ? set_timer(first, second, arguments[2], arguments[3]) : -EFAULT;
	case SYS_timerfd_gettime:
		return second ? set_timer(first, 0, 0, second) : -EFAULT;
	default:
		return NOT_EMULATED;
	}
}
