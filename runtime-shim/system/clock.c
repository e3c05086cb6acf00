/* Time and chance, the same in every run. In a search, sleeping only moves the sleeper's clock. A
 * forward run has one clock, which its scheduler hands from thread to thread. */
#include <sys/time.h>
#include <time.h>

#include "forward/forward.h"
#include "world.h"

#define SECOND 1000000000ull
#define DAY (86400 * SECOND)
/* The monotonic clock starts here, and the real-time clock this much later. */
#define BOOTED (1000 * SECOND)
#define EPOCH (1700000000 * SECOND)
#define TICK 1000
/* After so many readings the clock speeds up, so that a loop that waits for a time soon ends. */
#define CALM_READINGS 32

static uint64_t read_span(uint64_t timespec)
{
	int64_t seconds = load(timespec, 8, PLAINLY, NULL);
	uint64_t nanoseconds = load(timespec + 8, 8, PLAINLY, NULL);
	if (nanoseconds >= SECOND)
		return BAD_DEADLINE;
	return MIN((uint64_t)MAX(seconds, 0), 8 * SECOND) * SECOND + nanoseconds;
}

/* The two clocks are decades apart, so the size of a deadline tells which it is on. */
uint64_t read_deadline(uint64_t timespec)
{
	uint64_t time = read_span(timespec);
	if (time == BAD_DEADLINE)
		return time;
	time -= time >= EPOCH / 2 ? MIN(time, EPOCH) : 0;
	return time - MIN(time, BOOTED);
}

uint64_t deadline_in(uint64_t nanoseconds)
{
	return self->progress.clock + MIN(nanoseconds, 365 * DAY);
}

uint64_t deadline_after(uint64_t timespec)
{
	uint64_t span = read_span(timespec);
	return span == BAD_DEADLINE ? span : deadline_in(span);
}

/* Each thread has its own clock, which creation and join pass on. To confirm a bug, the controller
 * can make them one: a reading that happens after another, or after a sleep, is then later. */
static void set_clock(uint64_t time)
{
	static struct thread *first_user;
	static bool has_several_users, has_reader;
	if (!starting_up && !runs_forward) {
		first_user = first_user ? first_user : self;
		has_several_users |= first_user != self;
		has_reader |= self->progress.hurry;
		control->clocks_differ = has_several_users && has_reader;
	}
	self->progress.clock = MAX(self->progress.clock, time);
	if (control->shares_clock && self->progress.clock > get(WORLD_CLOCK, 8))
		put(WORLD_CLOCK, 8, self->progress.clock);
}

uint64_t read_clock(void)
{
	struct progress *progress = &self->progress;
	if (runs_forward)
		forward_poll();
	uint64_t latest = control->shares_clock ? get(WORLD_CLOCK, 8) : 0, hurry = runs_forward ? 0 : progress->hurry++;
	uint64_t tick = TICK << MIN(hurry < CALM_READINGS ? 0 : (hurry - CALM_READINGS) / 4, 20);
	self->local.clock_reads++;
	set_clock(MAX(progress->clock, latest) + tick);
	return progress->clock + BOOTED;
}

/* A loop that waits with ever new deadlines never comes back to the same state. */
int time_out(uint64_t deadline)
{
	struct progress *progress = &self->progress;
	set_clock(deadline);
	if (progress->timeout_site != guest_site()) {
		progress->timeout_site = guest_site();
		progress->timeouts = 0;
	}
	if (++progress->timeouts > settings->timeout_limit && !starting_up && !runs_forward)
		halt(CAUSE_TIMEOUTS, 0);
	return ETIMEDOUT;
}

uint64_t random_word(void)
{
	return mix(self->id, ++self->local.random);
}

void random_bytes(uint64_t to, uint64_t size)
{
	for (uint64_t done = 0; done < size; done += 8)
		write_bytes(to + done, &(uint64_t){random_word()}, MIN(8, size - done), PLAINLY);
}

static int64_t write_time(uint64_t out, uint64_t time, uint64_t unit)
{
	if (out)
		write_bytes(out, (uint64_t[]){time / SECOND, time % SECOND / unit}, 16, PLAINLY);
	return 0;
}

static int64_t sleep_until(uint64_t deadline)
{
	if (deadline == BAD_DEADLINE)
		return -EINVAL;
	if (runs_forward)
		forward_sleep(deadline);
	set_clock(deadline);
	return 0;
}

int64_t clock_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1];
	int clock = first;
	bool is_real = clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_TAI;
	switch (number) {
	case SYS_clock_gettime:
		return write_time(second, read_clock() + (is_real ? EPOCH : 0), 1);
	case SYS_clock_getres:
		return write_time(second, 1, 1);
	case SYS_gettimeofday:
		return write_time(first, read_clock() + EPOCH, 1000);
	case SYS_nanosleep:
		return sleep_until(deadline_after(first));
	case SYS_clock_nanosleep:
		return sleep_until(second & TIMER_ABSTIME ? read_deadline(arguments[2]) : deadline_after(arguments[2]));
	case SYS_getrandom:
		random_bytes(first, MIN(second, 1u << 25));
		return MIN(second, 1u << 25);
	/* With no descriptors, these are sleeps. */
	case SYS_pselect6:
		return !clock && arguments[4] ? sleep_until(deadline_after(arguments[4])) : NOT_EMULATED;
	case SYS_ppoll:
		return !second && arguments[2] ? sleep_until(deadline_after(arguments[2])) : NOT_EMULATED;
#ifdef SYS_poll
	case SYS_poll:
		if (second || (int)arguments[2] < 0)
			return NOT_EMULATED;
		return sleep_until(self->progress.clock + (uint32_t)arguments[2] * (SECOND / 1000));
	case SYS_time: {
		uint64_t now = (read_clock() + EPOCH) / SECOND;
		if (first)
			write_bytes(first, &now, 8, PLAINLY);
		return now;
	}
	/* Tests set it as a watchdog, and no real time passes here. */
	case SYS_alarm:
		return 0;
#endif
	default:
		return NOT_EMULATED;
	}
}
