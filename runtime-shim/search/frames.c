/* Tells a search when the bytes of a thread's stack die, and when they come to life again.
 *
 * Only lent bytes matter: those that another thread has touched, or that are shared. They die with a
 * `FREE` when the stack pointer passes them on its way up, and another `FREE` revives them when it passes
 * them on its way down. Another thread learns an address only by way of an event, so it is enough to look
 * at the stack pointer at events, and at the returns that pass a living lent byte. A jump of the
 * stack pointer kills nothing (thread/stacks.c).
 *
 * What is lent decides the events, so the search starts again whenever that grows. */
#include "frames.h"

#include "log.h"
#include "sharing.h"
#include "thread/fingerprint.h"
#include "thread/lines.h"
#include "thread/stacks.h"

#define NO_FRAME BIT(62)

#define FOR_EACH_LENT_LINE(line, from, to) \
	for (uint64_t line = MAX((from) & -LINE, lent_lines[self->id].start); line < MIN(to, lent_lines[self->id].end); line += LINE)

static uint64_t stack_pointer(void)
{
	return guest->general[STACK_POINTER];
}

static uint64_t dead_bytes(uint64_t line)
{
	const struct claim *claim = own_claim(line);
	return claim ? claim->freed : 0;
}

static void announce(struct range range, bool is_alive, uint8_t label)
{
	struct event event = {.op = OP_FREE, .traits = BIT(TRAIT_FRAME), .label = label, .value = is_alive};
	event.address = range.start;
	event.size = range.end - range.start;
	if (event.size)
		emit_unasked(&event);
}

static void widen(struct range *range, uint64_t line, uint64_t bytes)
{
	if (bytes)
		*range = (struct range){range->start ?: line + __builtin_ctzll(bytes), line + LINE - __builtin_clzll(bytes)};
}

static void kill(uint64_t from, uint64_t to)
{
	struct range range = {0};
	FOR_EACH_LENT_LINE(line, from, to) {
		uint64_t bytes = lent_bytes(line) & bytes_between(line, from, to) & ~dead_bytes(line);
		if (bytes)
			free_lent(line, bytes);
		widen(&range, line, bytes);
	}
	self->progress.dead_frames_end = MAX(self->progress.dead_frames_end, range.end);
	announce(range, false, LABEL_NONE);
}

static void revive_from(uint64_t from)
{
	struct progress *progress = &self->progress;
	struct range range = {0};
	FOR_EACH_LENT_LINE(line, from, progress->dead_frames_end) {
		uint64_t bytes = dead_bytes(line) & bytes_between(line, from, NO_FRAME);
		if (bytes)
			own_claim(line)->freed &= ~bytes;
		widen(&range, line, bytes);
	}
	progress->dead_frames_end = MIN(progress->dead_frames_end, from);
	if (range.start)
		progress->frames_searched = NO_FRAME;
	announce(range, true, LABEL_NONE);
}

/* The first living lent byte in a range, or else its end. */
static uint64_t first_living(uint64_t from, uint64_t to)
{
	FOR_EACH_LENT_LINE(line, from, to) {
		uint64_t bytes = lent_bytes(line) & bytes_between(line, from, to) & ~dead_bytes(line);
		if (bytes)
			return line + __builtin_ctzll(bytes);
	}
	return to;
}

static void watch_from(uint64_t address)
{
	self->local.next_to_die = first_living(address, NO_FRAME);
	self->progress.frames_searched = address;
}

static void watch_down_to(uint64_t address)
{
	if (address < self->progress.frames_searched && address < self->local.next_to_die) {
		self->local.next_to_die = first_living(address, self->local.next_to_die);
		self->progress.frames_searched = address;
	}
}

/* While no other thread is there to see it, frames may as well die later. */
static bool is_alone(void)
{
	return !self->id && self->local.outlived == self->local.children;
}

static bool is_following(void)
{
	return lent_lines[self->id].end && !runs_forward && !self->local.has_left_stack && !self->progress.hosts_fibers;
}

static void rise_to(uint64_t address)
{
	if (self->local.next_to_die < address && !is_alone()) {
		kill(self->local.next_to_die, address);
		watch_from(address);
	}
}

static void watch_returns(void)
{
	bool watches = is_following() && !is_alone() && is_on_own_stack(self, stack_pointer());
	context->frame_watch = watches ? self->local.next_to_die + 1 : NO_FRAME;
}

void start_frames(void)
{
	self->local.next_to_die = self->progress.frames_searched = context->frame_watch = NO_FRAME;
	if (!runs_forward && !starting_up)
		self->progress.hosts_fibers = search_touch(word_of(self->id, WORD_HOSTS_FIBERS), 1, TOUCH_READ);
	if (!self->id && is_following() && is_on_own_stack(self, stack_pointer()))
		watch_from(stack_pointer());
}

/* A function that calls no other may hand out an address below the stack pointer. */
static uint64_t lowest_pointed_to(uint64_t pointer, uint64_t reach)
{
	uint64_t lowest = pointer;
	for (uint64_t live = live_registers() & (BIT(GENERAL_REGISTERS) - 1); live; live &= live - 1) {
		uint64_t value = guest->general[__builtin_ctzll(live)];
		lowest = pointer - value <= reach ? MIN(lowest, value) : lowest;
	}
	return lowest;
}

/* No event can come between the pieces of one access, so the first speaks for the bytes above it too. */
static bool may_touch_dead_bytes(const struct event *event)
{
	bool is_access = event->op == OP_LOAD || event->op == OP_RESERVE || event->op == OP_STORE;
	return is_access && event->address < self->progress.dead_frames_end && owner_of_stack(event->address) == self->id;
}

void follow_frames(const struct event *event)
{
	if (!is_following())
		return;
	uint64_t pointer = stack_pointer(), reach = red_zone_of(self);
	if (may_touch_dead_bytes(event))
		revive_from(event->address);
	if (is_on_own_stack(self, pointer)) {
		if (pointer - reach < self->progress.dead_frames_end)
			revive_from(reach ? lowest_pointed_to(pointer, reach) : pointer);
		/* What the thread touches is alive, though the stack pointer has yet to cover it. */
		bool is_below = event->size && event->address < pointer && owner_of_stack(event->address) == self->id;
		rise_to(is_below ? MIN(event->address, pointer - reach) : pointer - reach);
		watch_down_to(pointer - reach);
	}
	watch_returns();
}

void end_frame(void)
{
	if (is_following() && is_on_own_stack(self, stack_pointer()))
		rise_to(stack_pointer());
	watch_returns();
}

void keep_frames(uint64_t from)
{
	uint64_t to = stack_pointer();
	uint32_t host = owner_of_stack(to);
	/* The host would not know of the calls that revive what its own returns on that fiber have killed. */
	if (host != NO_OWNER && host != self->id && !runs_forward)
		search_touch(word_of(host, WORD_HOSTS_FIBERS), 1, TOUCH_SHARE);
	if (is_following() && is_on_own_stack(self, from))
		revive_from(from - RED_ZONE);
	if (is_following() && is_on_own_stack(self, to))
		watch_from(to - RED_ZONE);
	watch_returns();
}

void end_all_frames(void)
{
	uint64_t bottom = self->id ? region_of(self->id) + THREAD_STACK_END - self->stack_size : 0;
	struct range range = {0};
	context->frame_watch = NO_FRAME;
	FOR_EACH_LENT_LINE(line, bottom, runs_forward ? 0 : NO_FRAME) {
		uint64_t lost = lost_with_thread(self->id, line), bytes = lent_bytes(line) & lost & ~dead_bytes(line);
		/* No event may cover the thread's descriptor, which stays. */
		uint64_t first_part = lost & 1 ? lost & ~(lost + 1) : 0;
		if (bytes)
			free_lent(line, bytes);
		widen(&range, line, bytes & first_part);
		if (~lost) {
			announce(range, false, LABEL_INTERNAL);
			range = (struct range){0};
			widen(&range, line, bytes & ~first_part);
		}
	}
	announce(range, false, LABEL_INTERNAL);
}

bool may_be_on_a_fiber(void)
{
	return self->progress.hosts_fibers || owner_of_stack(stack_pointer()) != self->id;
}

void switch_stacks(uint64_t from)
{
	uint64_t to = guest->general[STACK_POINTER], *suspended = &self->local.suspended_stack;
	/* The loader only aligns the stack for a while, to bind a function. */
	if (guest_site() - settings->loader[0] < settings->loader[1])
		return;
	/* An exception leaves its frames for good. */
	if (self->local.is_unwinding) {
		self->local.is_unwinding = false;
		return end_frame();
	}
	self->local.has_switched = self->progress.given_stack[0];
	if (is_on_own_stack(self, from))
		*suspended = MIN(from - RED_ZONE, *suspended ?: UINT64_MAX);
	/* Stacks within the thread's own lie above all that it has left, so this is that one again. */
	if (is_on_own_stack(self, to) && to - RED_ZONE <= *suspended)
		*suspended = 0;
	keep_frames(from);
}

void leave_stack(void)
{
	self->local.has_left_stack = true;
	end_all_frames();
}
