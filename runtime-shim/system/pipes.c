/* Pipes, FIFOs, and each direction of a connected socket: a ring of bytes behind a gate. */
#include "pipes.h"

#include <sys/socket.h>

#define MOST_CAPACITY (1 << 20)
/* The length of a message goes before it. */
#define MESSAGE_HEADER 4

struct pipe {
	struct gate gate;
	uint64_t ring;
	uint32_t capacity, first, count, readers, writers, keeps_messages;
};

static uint32_t with(uint32_t events, uint32_t which, bool is_set)
{
	return is_set ? events | which : events & ~which;
}

/* As in Linux, it is writable while a write that must be whole would fit. */
static void leave_pipe(struct pipe *pipe, uint32_t ready, uint32_t happened)
{
	uint32_t count = GET(pipe->count), room = GET(pipe->capacity) - count;
	ready = with(with(ready, POLLIN, count), POLLOUT, room >= PIPE_BUF);
	leave_gate(&pipe->gate, ready, room, happened | (ready & ~events_in(held_value())));
}

static struct pipe *make(uint32_t capacity, uint32_t ready)
{
	struct pipe *pipe = new_state(sizeof *pipe);
	PUT(pipe->ring, new_state(capacity));
	PUT(pipe->capacity, capacity);
	open_gate(&pipe->gate, ready | POLLOUT, capacity);
	return pipe;
}

struct pipe *new_pipe(uint32_t capacity, bool keeps_messages)
{
	struct pipe *pipe = make(capacity, MET_READER | MET_WRITER);
	PUT(pipe->readers, 1);
	PUT(pipe->writers, 1);
	PUT(pipe->keeps_messages, keeps_messages);
	return pipe;
}

struct pipe *new_fifo(void)
{
	return make(PIPE_CAPACITY, NO_READER | NO_WRITER);
}

static uint32_t count_ends(struct pipe *pipe, uint32_t ready, uint32_t flags, int change)
{
	uint32_t readers = GET(pipe->readers) + is_readable(flags) * change;
	uint32_t writers = GET(pipe->writers) + is_writable(flags) * change;
	PUT(pipe->readers, readers);
	PUT(pipe->writers, writers);
	if (!readers && !writers)
		PUT(pipe->count, 0);
	return with(with(ready, NO_READER, !readers), NO_WRITER, !writers);
}

void close_pipe(struct pipe *pipe, uint32_t flags)
{
	leave_pipe(pipe, count_ends(pipe, events_in(hold(&pipe->gate.word)), flags, -1), 0);
}

void shut_pipe(struct pipe *pipe)
{
	leave_pipe(pipe, events_in(hold(&pipe->gate.word)) | SHUT, 0);
}

int64_t add_pipe_end(struct pipe *pipe, uint32_t flags, bool is_fifo)
{
	uint32_t ready = events_in(hold(&pipe->gate.word));
	if (is_fifo && !is_readable(flags) && flags & O_NONBLOCK && ready & NO_READER) {
		let_go();
		return -ENXIO;
	}
	ready = count_ends(pipe, ready, flags, 1) | (is_readable(flags) ? MET_READER : 0) | (is_writable(flags) ? MET_WRITER : 0);
	uint32_t awaited = !is_fifo ? 0 : ready & NO_READER ? MET_READER : ready & NO_WRITER ? MET_WRITER : 0;
	leave_pipe(pipe, ready & ~awaited, 0);
	if (awaited && !(flags & O_NONBLOCK)) {
		int64_t error = enter_gate(&pipe->gate, awaited, 0, NO_DEADLINE, LABEL_INTERNAL);
		if (error < 0) {
			close_pipe(pipe, flags);
			return error;
		}
		let_go();
	}
	return 0;
}

/* Copies from or to the ring, starting so far after its first byte. */
static void copy_ring(struct pipe *pipe, struct cursor *cursor, uint32_t skipped, uint32_t size, bool writes)
{
	uint64_t ring = GET(pipe->ring);
	uint32_t capacity = GET(pipe->capacity);
	for (uint32_t at = (GET(pipe->first) + skipped) % capacity, step; size; size -= step, at = 0) {
		step = MIN(size, capacity - at);
		if (writes)
			gather(ring + at, cursor, step);
		else
			scatter(cursor, ring + at, step);
	}
}

static uint32_t next_message_length(struct pipe *pipe)
{
	uint32_t length = 0;
	for (uint32_t i = 0; i < MESSAGE_HEADER; i++)
		length |= get(GET(pipe->ring) + (GET(pipe->first) + i) % GET(pipe->capacity), 1) << 8 * i;
	return length;
}

int64_t read_pipe(struct pipe *pipe, struct cursor *cursor, uint64_t deadline, int flags)
{
	int64_t ready = enter_gate(&pipe->gate, POLLIN | NO_WRITER | SHUT, 0, deadline, LABEL_PIPE_READ);
	if (ready < 0)
		return ready;
	uint32_t count = GET(pipe->count), header = count && GET(pipe->keeps_messages) ? MESSAGE_HEADER : 0;
	uint32_t length = header ? next_message_length(pipe) : MIN(count, cursor->left), size = MIN(length, cursor->left);
	copy_ring(pipe, cursor, header, size, false);
	if (!(flags & MSG_PEEK)) {
		PUT(pipe->count, count -= header + length);
		/* An empty ring starts again, so that the same contents are the same state. */
		PUT(pipe->first, count ? (GET(pipe->first) + header + length) % GET(pipe->capacity) : 0);
	}
	leave_pipe(pipe, ready, 0);
	return flags & MSG_TRUNC ? length : size;
}

static int64_t write_some(struct pipe *pipe, struct cursor *cursor, uint32_t header, uint32_t needed, uint64_t deadline)
{
	int64_t ready = enter_gate(&pipe->gate, NO_READER | SHUT | (needed <= PIPE_BUF ? POLLOUT : 0), needed, deadline,
				   LABEL_PIPE_WRITE);
	if (ready < 0)
		return ready;
	if (ready & (NO_READER | SHUT)) {
		let_go();
		return -EPIPE;
	}
	uint32_t count = GET(pipe->count), size = MIN(cursor->left, GET(pipe->capacity) - count - header);
	if (header) {
		struct part length = {0, header, (const char *)&size};
		copy_ring(pipe, &(struct cursor){&length, 0, header}, count, header, true);
	}
	copy_ring(pipe, cursor, count + header, size, true);
	PUT(pipe->count, count + header + size);
	leave_pipe(pipe, ready, POLLIN);
	return size;
}

static int64_t write_message(struct pipe *pipe, struct cursor *cursor, uint64_t deadline)
{
	if (cursor->left + MESSAGE_HEADER > GET(pipe->capacity))
		return -EMSGSIZE;
	uint32_t needed = cursor->left + MESSAGE_HEADER;
	int64_t size = write_some(pipe, cursor, MESSAGE_HEADER, needed, needed > PIPE_BUF ? NO_WAIT : deadline);
	/* No event says that there is room for so much. */
	if (size == -EAGAIN && needed > PIPE_BUF)
		refuse(REFUSE_AMOUNT, 0);
	return size;
}

int64_t write_pipe(struct pipe *pipe, struct cursor *cursor, uint64_t deadline)
{
	if (GET(pipe->keeps_messages))
		return write_message(pipe, cursor, deadline);
	uint64_t total = cursor->left;
	do {
		int64_t size = write_some(pipe, cursor, 0, total <= PIPE_BUF ? total : 1, deadline);
		if (size < 0)
			return cursor->left < total ? (int64_t)(total - cursor->left) : size;
	} while (cursor->left);
	return total;
}

uint32_t poll_pipe(struct poller *poller, struct pipe *pipe, uint32_t wanted)
{
	return poll_gate(poller, &pipe->gate, wanted);
}

uint32_t poll_pipe_end(struct poller *poller, const struct open *open, uint32_t wanted)
{
	uint32_t own = (is_readable(open->flags) ? POLLIN | NO_WRITER : 0) | (is_writable(open->flags) ? POLLOUT | NO_READER : 0);
	struct pipe *pipe = (struct pipe *)open->target;
	uint32_t ready = poll_pipe(poller, pipe, own & wanted);
	if (ready & (NO_READER | NO_WRITER) & ~own)
		return POLLNVAL;
	/* A FIFO hangs up only once it has had a writer. */
	if (ready & (MET_WRITER | POLLIN))
		return ready & own;
	bool has_come = poll_pipe(poller, pipe, MET_WRITER) & MET_WRITER;
	return has_come ? poll_pipe(poller, pipe, own & wanted) & own : 0;
}

uint32_t bytes_in_pipe(struct pipe *pipe)
{
	hold(&pipe->gate.word);
	uint32_t count = GET(pipe->count);
	count = count && GET(pipe->keeps_messages) ? next_message_length(pipe) : count;
	let_go();
	return count;
}

int64_t resize_pipe(struct pipe *pipe, uint32_t wanted)
{
	uint32_t capacity = PAGE_BYTES;
	if (!wanted || wanted > MOST_CAPACITY)
		return wanted ? -EPERM : (int64_t)GET(pipe->capacity);
	while (capacity < wanted)
		capacity *= 2;
	uint32_t ready = events_in(hold(&pipe->gate.word)), count = GET(pipe->count);
	if (count <= capacity) {
		struct part ring = {(uint64_t)new_state(capacity), count, NULL};
		copy_ring(pipe, &(struct cursor){&ring, 0, count}, 0, count, false);
		PUT(pipe->ring, ring.address);
		PUT(pipe->first, 0);
		PUT(pipe->capacity, capacity);
	}
	leave_pipe(pipe, ready, 0);
	return count <= capacity ? (int64_t)capacity : -EBUSY;
}
