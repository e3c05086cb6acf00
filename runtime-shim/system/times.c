/* Timeouts and countdowns, as the system calls spell them. */
#include <time.h>

#include "kernel.h"
#include "world.h"

/* About 250 years, so that no sum of times overflows. */
#define MOST_SECONDS (8 * NANOSECONDS)

uint64_t time_left(uint64_t deadline)
{
	uint64_t now = present();
	return deadline - MIN(deadline, now);
}

uint64_t duration_of(uint64_t seconds, uint64_t fraction, uint64_t unit)
{
	if ((int64_t)seconds < 0 || fraction >= NANOSECONDS / unit)
		return BAD_DEADLINE;
	return MIN(seconds, MOST_SECONDS) * NANOSECONDS + fraction * unit;
}

uint64_t read_deadline(uint64_t timespec, int clock)
{
	struct timespec given;
	COPY_IN(given, timespec);
	uint64_t time = given.tv_sec < 0 ? duration_of(0, given.tv_nsec, 1) : duration_of(given.tv_sec, given.tv_nsec, 1);
	if (time == BAD_DEADLINE)
		return time;
	watch_clock();
	present();
	return time - MIN(time, start_on(clock));
}

uint64_t read_duration(uint64_t address, uint64_t unit)
{
	uint64_t parts[2];
	COPY_IN(parts, address);
	return duration_of(parts[0], parts[1], unit);
}

void write_duration(uint64_t address, uint64_t nanoseconds, uint64_t unit)
{
	COPY_OUT(address, (uint64_t[]){nanoseconds / NANOSECONDS, nanoseconds % NANOSECONDS / unit});
}

uint64_t timeout_at(uint64_t address, uint64_t unit)
{
	if (!address)
		return NO_DEADLINE;
	uint64_t duration = read_duration(address, unit);
	return duration == BAD_DEADLINE ? duration : duration ? deadline_in(duration) : NO_WAIT;
}

uint64_t timeout_in(int milliseconds)
{
	return milliseconds < 0 ? NO_DEADLINE : milliseconds ? deadline_in(milliseconds * (NANOSECONDS / 1000)) : NO_WAIT;
}

int64_t read_countdown(struct countdown *countdown, uint64_t address, uint64_t unit, int clock)
{
	uint64_t first = address + sizeof(struct timespec);
	uint64_t interval = read_duration(address, unit), value = read_duration(first, unit);
	if (interval == BAD_DEADLINE || value == BAD_DEADLINE)
		return -EINVAL;
	uint64_t meter = countdown->meter, deadline;
	if (meter)
		deadline = value + (clock == FROM_NOW ? time_used(meter) : 0);
	else
		deadline = clock == FROM_NOW ? deadline_in(value) : read_deadline(first, clock);
	*countdown = (struct countdown){value ? MAX(deadline, 1) : 0, interval, meter};
	return 0;
}

static uint64_t now_for(const struct countdown *countdown)
{
	return countdown->meter ? time_used(countdown->meter) : present();
}

uint64_t time_to_expiry(struct countdown countdown)
{
	uint64_t now = now_for(&countdown);
	return countdown.deadline - MIN(countdown.deadline, now);
}

void write_countdown(uint64_t address, struct countdown countdown, uint64_t unit)
{
	if (countdown.deadline)
		read_clock();
	count_expiries(&countdown);
	write_duration(address, countdown.interval, unit);
	write_duration(address + sizeof(struct timespec), countdown.deadline ? MAX(time_to_expiry(countdown), unit) : 0,
		       unit);
}

uint64_t count_expiries(struct countdown *countdown)
{
	uint64_t now = countdown->deadline ? now_for(countdown) : 0;
	if (!countdown->deadline || countdown->deadline > MAX(now, 1))
		return 0;
	uint64_t count = countdown->interval ? (MAX(now, 1) - countdown->deadline) / countdown->interval + 1 : 1;
	countdown->deadline = countdown->interval ? countdown->deadline + count * countdown->interval : 0;
	return count;
}

int64_t check_timer_clock(int clock)
{
	if (clock == CLOCK_REALTIME || clock == CLOCK_MONOTONIC || clock == CLOCK_BOOTTIME || clock == CLOCK_TAI)
		return 0;
	if (clock > CLOCK_TAI || clock == -1)
		return -EINVAL;
	refuse(REFUSE_ARGUMENT, clock);
}
