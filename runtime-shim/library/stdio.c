/* puts, setvbuf and flockfile, for the streams of which each thread has a copy (thread/own_copies.c). */
#include "hooks.h"
#include "system/cancellation.h"
#include "system/descriptor_table.h"
#include "system/streams.h"
#include "thread/endings.h"
#include "thread/own_copies.h"
#include "waiting/side_words.h"

/* Says whether that is all. The program can tell a buffer that is its own, or whose output it can read. */
static bool set_buffer(bool is_errors, uint64_t buffer, uint32_t mode)
{
	uint64_t stream = stream_at(is_errors);
	bool is_glibcs = buffer || mode >= BUFFER_NONE;
	put(wish_of(stream), 1, (is_glibcs ? BUFFER_NONE : mode) + 1);
	if (is_glibcs || !(get(stream, 4) & UNBUFFERED))
		return false;
	if (!is_captured(1 + is_errors) || (settings->orders_output && !is_errors && mode == BUFFER_FULL))
		start_buffering(stream, mode);
	return true;
}

static int lock_stream(uint64_t stream, uint32_t *depth, bool may_wait)
{
	if (!*depth) {
		struct update lock = examine(side_word(stream, SIDE_OBJECT), 8, ORDER_ACQUIRE, LABEL_LOCK);
		while (lock.value && may_wait)
			wait_for_change(&lock);
		if (lock.value) {
			abandon(&lock, ORDER_RELAXED);
			return EBUSY;
		}
		settle(&lock, 1);
	}
	++*depth;
	return 0;
}

static void unlock_stream(uint64_t stream, uint32_t *depth)
{
	if (!*depth)
		fail(CAUSE_UNLOCK_UNHELD, stream);
	if (--*depth)
		return;
	if (!self->local.stream_locks[0])
		print_held_back();
	release(side_word(stream, SIDE_OBJECT), 8, 0, LABEL_UNLOCK);
}

/* glibc's would write the newline apart, and so let other output come between. */
static int64_t put_line(uint64_t text)
{
	uint64_t length = 0;
	test_cancel();
	await_stream(false);
	while (load(text + length, 1, PLAINLY, NULL))
		length++;
	return write_parts(1, (struct part[]){{text, length, NULL}, {0, 1, "\n"}}, 2, AT_POSITION) < 0 ? -1 : 1;
}

static bool can_put_line(void)
{
	uint64_t current = settings->imports[IMPORT_CURRENT_STDOUT], stream = stream_at(false);
	return stream && (!current || get(current, 8) == stream) && !is_as_in_glibc(false) && is_captured(1);
}

bool stream_hook(const Site *site, uint64_t *result)
{
	uint64_t stream = argument(0);
	bool is_errors = stream == stream_at(true);
	uint32_t *depth = &self->local.stream_locks[is_errors];
	*result = 0;
	if (site->code == HOOK_PUTS)
		return can_put_line() && (*result = put_line(stream));
	if (!stream || stream != stream_at(is_errors))
		return false;
	if (site->code == HOOK_SET_BUFFER)
		return set_buffer(is_errors, argument(1), argument(2));
	if (!*depth && is_as_in_glibc(is_errors))
		return false;
	if (site->code == HOOK_LOCK_FILE)
		*result = lock_stream(stream, depth, site->operand != BLOCKING_NONE);
	else
		unlock_stream(stream, depth);
	return true;
}
