/* The system calls on clocks, and sleeps. */
#include <time.h>

#include "cancellation.h"
#include "kernel.h"
#include "waits.h"
#include "world.h"

#define MOST_RANDOM (1u << 25)

static int64_t write_time(uint64_t out, uint64_t time, uint64_t unit)
{
	if (time == BAD_DEADLINE)
		return -EINVAL;
	write_duration(out, time, unit);
	return 0;
}

static int64_t sleep_on(int clock, bool is_absolute, uint64_t given, uint64_t out)
{
	if (clock == CLOCK_THREAD_CPUTIME_ID || clock == CLOCK_MONOTONIC_RAW || clock == CLOCK_REALTIME_COARSE ||
	    clock == CLOCK_MONOTONIC_COARSE)
		return -EOPNOTSUPP;
	uint64_t duration = read_duration(given, 1);
	if (check_timer_clock(clock) || duration == BAD_DEADLINE)
		return -EINVAL;
	uint64_t deadline = is_absolute ? read_deadline(given, clock) : deadline_in(duration);
	struct wait wait = {.deadline = deadline, .ends_at_signal = true};
	wait.ends_at_cancel = (runs_forward || possible_alerts(ALERT_CANCEL)) && is_at_cancellation_point();
	if (wait_for(NULL, wait) == ETIMEDOUT)
		return 0;
	if (out && !is_absolute)
		write_duration(out, time_left(deadline), 1);
	return -EINTR;
}

int64_t clock_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1];
	switch (number) {
	case SYS_clock_gettime:
		return write_time(second, time_on(first), 1);
	case SYS_clock_getres:
		return !start_on(first) && !meter_of(first) ? -EINVAL : second ? write_time(second, 1, 1) : 0;
	case SYS_gettimeofday:
		if (second)
			COPY_OUT(second, (uint64_t){0});
		return first ? write_time(first, time_on(CLOCK_REALTIME), 1000) : 0;
	case SYS_nanosleep:
		return sleep_on(CLOCK_MONOTONIC, false, first, second);
	case SYS_clock_nanosleep:
		return sleep_on(first, second & TIMER_ABSTIME, arguments[2], arguments[3]);
	case SYS_getrandom:
		random_bytes(first, MIN(second, MOST_RANDOM));
		return MIN(second, MOST_RANDOM);
#ifdef SYS_time
	case SYS_time:
		second = time_on(CLOCK_REALTIME) / NANOSECONDS;
		if (first)
			COPY_OUT(first, second);
		return second;
#endif
	default:
		return NOT_EMULATED;
	}
}
