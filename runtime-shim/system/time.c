/* The passing of time.
 *
 * A forward run has one clock, which its scheduler hands from thread to thread. In a search that
 * would make all readings conflict, so each thread keeps the latest time that it knows of:
 *
 * - Creation and join pass it on. That is exact while only the main thread reads it, and only when
 *   it has joined its children.
 * - Once a thread has been seen to read it at another moment, each posts the time that it has slept
 *   until, and takes the latest of all posts before it reads or waits. Readers still do not conflict.
 * - What is left private is the microsecond that a reading takes, and the time of a loop that gets
 *   nowhere. So the controller confirms a failure with a single word that every reading updates.
 *
 * The search lets any wait time out. It marks each that does, and the controller discards the
 * executions in which that holds another thread up for too long (explorer/machine/timing.rs). */
#include "events/events.h"
#include "events/touches.h"
#include "forward/forward.h"
#include "kernel.h"
#include "thread/endings.h"
#include "thread/fingerprint.h"
#include "world.h"

#define TICK 1000
/* After so many readings the clock speeds up, so that a loop that waits for a time soon ends. */
#define CALM_READINGS 32
#define LONGEST_WAIT (365 * 86400 * NANOSECONDS)

struct clock {
	uint64_t single, is_watched, posts[32];
};
#define the_clock ((struct clock *)WORLD_CLOCK)

static bool is_searching(void)
{
	return !starting_up && !runs_forward;
}

/* Noted by sharing a word, which is discovered and recorded like any other. */
static bool is_watched(void)
{
	return is_searching() && (control->shares_clock || touch((uint64_t)&the_clock->is_watched, 1, TOUCH_READ));
}

void watch_clock(void)
{
	if (is_searching() && (self->id || self->local.children != self->local.joined))
		touch((uint64_t)&the_clock->is_watched, 1, TOUCH_SHARE);
}

static void note_user(void)
{
	static struct thread *first_user;
	static bool has_several_users, has_reader;
	first_user = first_user ? first_user : self;
	has_several_users |= first_user != self;
	has_reader |= self->progress.hurry;
	control->clocks_differ = has_several_users && has_reader;
}

uint64_t present(void)
{
	uint64_t *now = &self->progress.clock;
	if (!is_watched())
		return *now;
	for (size_t i = 0; i < (control->shares_clock ? 1 : LENGTH(the_clock->posts)); i++) {
		uint64_t posted = control->shares_clock ? GET(the_clock->single) : GET(the_clock->posts[i]);
		*now = MAX(*now, posted);
	}
	return *now;
}

static void post_time(void)
{
	uint64_t *word = control->shares_clock ? &the_clock->single : &the_clock->posts[self->id % LENGTH(the_clock->posts)];
	touch((uint64_t)word, sizeof *word, TOUCH_WRITE | TOUCH_SHARE);
	/* To read a clock is no fence. */
	struct how how = INTERNALLY;
	how.traits = control->keeps_old_events ? 0 : BIT(TRAIT_STREAMING);
	struct update post = reserve((uint64_t)word, sizeof *word, how, 0, (struct taint){0});
	settle(&post, MAX((uint64_t)post.value, self->progress.clock));
}

uint64_t read_clock(void)
{
	struct progress *progress = &self->progress;
	if (runs_forward)
		forward_poll();
	watch_clock();
	uint64_t hurry = runs_forward ? 0 : progress->hurry++;
	uint64_t tick = TICK << MIN(hurry < CALM_READINGS ? 0 : (hurry - CALM_READINGS) / 4, 20);
	self->local.clock_reads++;
	progress->clock = present() + tick;
	progress->uncharged += tick;
	if (is_searching())
		note_user();
	if ((tick > TICK || control->shares_clock) && is_watched())
		post_time();
	return progress->clock;
}

bool is_hurried(void)
{
	return self->progress.hurry > CALM_READINGS;
}

uint64_t deadline_in(uint64_t nanoseconds)
{
	return present() + MIN(nanoseconds, LONGEST_WAIT);
}

void begin_wait(void)
{
	self->progress.wait_began = self->progress.events;
}

/* A loop that only polls must leave memory as it was, or the search would never see its end. */
static bool sleeps_in_vain(void)
{
	/* How far the call has come must not depend on the times that it has read. */
	self->progress.call = CALL_HAS_SLEPT;
	return !control->shares_clock && recurs(&self->progress.sleeps, fingerprint());
}

void pass_time(uint64_t deadline)
{
	struct progress *progress = &self->progress;
	if (deadline <= progress->clock)
		return;
	uint64_t duration = deadline - progress->clock;
	progress->clock = deadline;
	if (!is_searching())
		return;
	if (progress->events == progress->wait_began)
		progress->unmarked += duration;
	else
		mark_time(duration, progress->events - progress->wait_began);
	note_user();
	if (is_watched() && !sleeps_in_vain())
		post_time();
}

/* A loop that waits with ever new deadlines never comes back to the same state. */
int time_out(uint64_t deadline)
{
	struct progress *progress = &self->progress;
	pass_time(deadline);
	if (progress->timeout_site != guest_site()) {
		progress->timeout_site = guest_site();
		progress->timeouts = 0;
	}
	if (++progress->timeouts > settings->timeout_limit && is_searching())
		halt(CAUSE_TIMEOUTS, 0);
	return ETIMEDOUT;
}
