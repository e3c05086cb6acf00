/* What the modelled kernel does for stdout and stderr: their buffering, and their locks. */
#include "streams.h"

#include <linux/futex.h>

#include "events/events.h"
#include "search/sharing.h"
#include "thread/own_copies.h"
#include "waiting/side_words.h"
#include "waits.h"
#include "world.h"

#define MOST_UNPRINTED TEXT_CAPACITY

void share_changed_streams(void)
{
	give_up_changed_copies(share_line);
}

uint64_t wish_of(uint64_t stream)
{
	return side_word(stream, SIDE_WRITERS);
}

void start_buffering(uint64_t stream, uint32_t mode)
{
	uint64_t lock = mode == BUFFER_NONE ? 0 : get(stream + FILE_LOCK, 8);
	if (!lock)
		return;
	struct update word = examine(lock, 4, ORDER_ACQUIRE, LABEL_INTERNAL);
	if (word.value)
		return abandon(&word, ORDER_RELAXED);
	settle(&word, 1);
	uint32_t flags = get(stream, 4);
	if (flags & UNBUFFERED) {
		fill_bytes(stream + FILE_POINTERS, 0, FILE_POINTERS_SIZE, INTERNALLY);
		put(stream, 4, (flags & ~(UNBUFFERED | IS_PUTTING)) | (mode == BUFFER_LINES ? LINE_BUFFERED : 0));
	}
	word = examine(lock, 4, ORDER_RELEASE, LABEL_INTERNAL);
	settle(&word, 0);
	if (word.value > 1)
		futex_syscall(SYS_futex, (uint64_t[6]){lock, FUTEX_WAKE_PRIVATE, 1});
	share_changed_streams();
}

void note_redirection(int descriptor)
{
	uint64_t stream = descriptor == 1 || descriptor == 2 ? stream_at(descriptor == 2) : 0;
	if (!stream)
		return;
	uint64_t wish = get(wish_of(stream), 1);
	start_buffering(stream, wish ? wish - 1 : descriptor == 1 ? BUFFER_FULL : BUFFER_NONE);
}

void print_held_back(void)
{
	char text[MOST_UNPRINTED];
	uint32_t size = self->local.unprinted;
	self->local.unprinted = 0;
	read_bytes(text, word_of(self->id, TABLE_UNPRINTED), size, INTERNALLY);
	if (size)
		emit_output(LABEL_STDOUT, text, size);
}

/* What is printed between flockfile and funlockfile comes out in one piece. */
bool hold_back_output(const void *text, uint32_t size)
{
	if (!self->local.stream_locks[0] || !settings->orders_output)
		return false;
	if (self->local.unprinted + size > MOST_UNPRINTED)
		print_held_back();
	write_bytes(word_of(self->id, TABLE_UNPRINTED) + self->local.unprinted, text, size, INTERNALLY);
	self->local.unprinted += size;
	return true;
}

void await_stream(bool is_errors)
{
	uint64_t word = side_word(stream_at(is_errors), SIDE_OBJECT);
	struct update lock;
	if (self->local.stream_locks[is_errors] || !get(word, 8))
		return;
	wait_for(&lock, (struct wait){word, 8, .busy = 1, .deadline = NO_DEADLINE, .label = LABEL_LOCK});
	abandon(&lock, ORDER_ACQUIRE);
}

/* The thread's copy of the stream's own lock tells stdio's writes from others. */
void respect_stream_lock(bool is_errors)
{
	if (!starting_up && !is_as_in_glibc(is_errors) && is_inside_stdio(stream_at(is_errors)))
		await_stream(is_errors);
}
