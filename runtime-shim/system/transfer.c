/* read and write in all their forms. */
#include <sys/uio.h>

#include "descriptor_table.h"
#include "events/events.h"
#include "pipes.h"
#include "signals.h"
#include "streams.h"
#include "world.h"

#define NAME_SIZE 16

/* Standard input is a pipe, so all its descriptions have one position. */
struct input {
	uint64_t lock, position;
};
#define input AREA(struct input, AREA_INPUT)

static __attribute__((noinline)) void print(uint8_t label, struct cursor *cursor)
{
	char text[TEXT_CAPACITY];
	respect_stream_lock(label == LABEL_STDERR);
	while (cursor->left) {
		uint32_t size = MIN(cursor->left, sizeof text);
		gather_bytes(text, cursor, size);
		if (label != LABEL_STDOUT || !hold_back_output(text, size))
			emit_output(label, text, size);
	}
}

bool has_taken_input(void)
{
	return GET(input->position);
}

uint64_t input_left(void)
{
	return standard_input()->size - GET(input->position);
}

static int64_t read_input(struct cursor *cursor)
{
	const struct original *original = standard_input();
	hold(&input->lock);
	uint64_t position = GET(input->position), size = scatter_original(cursor, original, position, original->size);
	PUT(input->position, position + size);
	let_go();
	return size;
}

static int64_t read_made_up(enum kind kind, struct cursor *cursor)
{
	uint64_t total = cursor->left;
	while (cursor->left) {
		struct part part = next_part(cursor, cursor->left);
		if (kind == KIND_RANDOM)
			random_bytes(part.address, part.size);
		else
			fill_bytes(part.address, 0, part.size, PLAINLY);
	}
	return total;
}

static void write_thread_name(node_t node, struct cursor *cursor)
{
	value_t name = 0;
	gather_bytes(&name, cursor, MIN(cursor->left, NAME_SIZE - 1));
	set_attribute(original_of(node)->number, ATTRIBUTE_NAME, name);
}

static int64_t read_at(const struct open *open, struct cursor *cursor, uint64_t offset)
{
	if (open->kind == KIND_PROC_TEXT)
		return read_proc_text(open, cursor, offset);
	return type_of(open->target) == S_IFDIR ? -EISDIR : read_file(open->target, cursor, offset);
}

static int64_t read_at_position(const struct open *open, struct cursor *cursor)
{
	hold(&open->description->lock);
	uint64_t position = GET(open->description->position);
	int64_t size = read_at(open, cursor, position);
	if (size > 0)
		PUT(open->description->position, position + size);
	let_go();
	return size;
}

static int64_t write_regular(const struct open *open, struct cursor *cursor, uint64_t offset)
{
	uint64_t size = cursor->left, start = offset;
	if (offset == AT_POSITION) {
		hold(&open->description->lock);
		start = GET(open->description->position);
	}
	int64_t end = write_file(open->target, cursor, open->flags & O_APPEND ? AT_POSITION : start);
	if (offset == AT_POSITION) {
		PUT(open->description->position, end < 0 ? start : (uint64_t)end);
		let_go();
	}
	return end < 0 ? end : (int64_t)size;
}

static int64_t read_open(const struct open *open, struct cursor *cursor, uint64_t offset)
{
	switch (open->kind) {
	case KIND_FILE:
	case KIND_PROC_TEXT:
		return offset == AT_POSITION ? read_at_position(open, cursor) : read_at(open, cursor, offset);
	case KIND_ZERO:
	case KIND_FULL:
	case KIND_RANDOM:
		return read_made_up(open->kind, cursor);
	case KIND_STDIN:
		return cursor->left ? read_input(cursor) : 0;
	case KIND_PIPE:
		return cursor->left ? read_pipe((struct pipe *)open->target, cursor, wait_limit_of(open), 0) : 0;
	case KIND_EVENT:
		return read_event(open, cursor);
	case KIND_TIMER:
		return read_timer(open, cursor);
	case KIND_SIGNALS:
		return read_signals(open, cursor);
	case KIND_SOCKET:
		return cursor->left ? read_socket(open, cursor, 0) : 0;
	default:
		return open->kind == KIND_NULL ? 0 : -EINVAL;
	}
}

static int64_t write_open(const struct open *open, struct cursor *cursor, uint64_t offset)
{
	int64_t size = cursor->left;
	switch (open->kind) {
	case KIND_FILE:
		return size ? write_regular(open, cursor, offset) : 0;
	case KIND_PROC_TEXT:
		write_thread_name(open->target, cursor);
		return size;
	case KIND_STDOUT:
	case KIND_STDERR:
		print(open->kind == KIND_STDOUT ? LABEL_STDOUT : LABEL_STDERR, cursor);
		return size;
	case KIND_PIPE:
		size = size ? write_pipe((struct pipe *)open->target, cursor, wait_limit_of(open)) : 0;
		if (size == -EPIPE)
			raise_broken_pipe();
		return size;
	case KIND_EVENT:
		return write_event(open, cursor);
	case KIND_SOCKET:
		return write_socket(open, cursor, 0);
	default:
		return open->kind == KIND_FULL ? -ENOSPC : has_node(open->kind) ? size : -EINVAL;
	}
}

static int64_t prepare(int descriptor, bool writes, uint64_t offset, struct open *open)
{
	if (!find_usable(descriptor, open))
		return -EBADF;
	if (offset != AT_POSITION && !has_node(open->kind))
		return -ESPIPE;
	return (writes ? is_writable(open->flags) : is_readable(open->flags)) ? 0 : -EBADF;
}

static int64_t transfer(bool writes, int descriptor, struct cursor cursor, uint64_t offset, uint32_t flags)
{
	struct open open;
	int64_t error = prepare(descriptor, writes, offset, &open);
	if (error)
		return error;
	open.flags |= flags;
	return writes ? write_open(&open, &cursor, offset) : read_open(&open, &cursor, offset);
}

int64_t write_parts(int descriptor, const struct part *parts, uint32_t count, uint64_t offset)
{
	for (;;) {
		this_task->call = SYS_write;
		int64_t result = transfer(true, descriptor, cursor_over(parts, count), offset, 0);
		bool restarts = handle_signals();
		this_task->call = 0;
		if (result != INTERRUPTED || !restarts)
			return result == INTERRUPTED ? -EINTR : result;
	}
}

static __attribute__((noinline)) int64_t transfer_vector(bool writes, const uint64_t *arguments, uint64_t offset,
							 uint32_t options)
{
	struct part parts[MOST_PARTS];
	uint32_t flags = (options & RWF_APPEND ? O_APPEND : 0) | (options & RWF_NOWAIT ? O_NONBLOCK : 0);
	if (options & ~(RWF_HIPRI | RWF_DSYNC | RWF_SYNC | RWF_NOWAIT | RWF_APPEND))
		return -EOPNOTSUPP;
	return read_vector(parts, arguments[1], (uint32_t)arguments[2])
		       ?: transfer(writes, arguments[0], cursor_over(parts, arguments[2]), offset, flags);
}

/* A place in a file that a copy names by pointer, or else the description's. */
static int64_t read_offset(uint64_t pointer, uint64_t *offset)
{
	*offset = AT_POSITION;
	if (pointer)
		COPY_IN(*offset, pointer);
	return pointer && (int64_t)*offset < 0 ? -EINVAL : 0;
}

/* Returns how much was written, which is all that counts as read. */
static int64_t copy_through_scratch(const struct open *from, uint64_t start, const struct open *to, uint64_t offset,
				    uint64_t size)
{
	for (uint64_t done = 0;;) {
		struct part part = {scratch(), MIN(size - done, SCRATCH_SIZE), NULL};
		struct cursor cursor = cursor_over(&part, 1);
		int64_t count = read_file(from->target, &cursor, start + done);
		part.size = MAX(count, 0);
		cursor = cursor_over(&part, 1);
		if (count > 0)
			count = write_open(to, &cursor, offset == AT_POSITION ? offset : offset + done);
		done += MAX(count, 0);
		if (count < SCRATCH_SIZE)
			return done ? (int64_t)done : count;
	}
}

static int64_t copy_file(int source, uint64_t source_offset, int sink, uint64_t sink_offset, uint64_t size, bool needs_file)
{
	struct open from, to;
	uint64_t start, offset;
	int64_t error = read_offset(source_offset, &start) ?: read_offset(sink_offset, &offset);
	if (error || (error = prepare(source, false, start, &from) ?: prepare(sink, true, AT_POSITION, &to)))
		return error;
	if (from.kind != KIND_FILE || type_of(from.target) != S_IFREG || (needs_file && to.kind != KIND_FILE))
		return -EINVAL;
	if (to.flags & O_APPEND)
		return needs_file ? -EBADF : -EINVAL;
	start = source_offset ? start : GET(from.description->position);
	int64_t count = copy_through_scratch(&from, start, &to, offset, size);
	if (count > 0 && source_offset)
		COPY_OUT(source_offset, (uint64_t){start + count});
	else if (count > 0)
		PUT(from.description->position, start + count);
	if (count > 0 && sink_offset)
		COPY_OUT(sink_offset, (uint64_t){offset + count});
	return count;
}

int64_t transfer_syscall(uint64_t number, const uint64_t *arguments)
{
	struct part part = {arguments[1], arguments[2], NULL};
	int64_t offset = arguments[3];
	switch (number) {
	case SYS_read:
	case SYS_write:
		return transfer(number == SYS_write, arguments[0], cursor_over(&part, 1), AT_POSITION, 0);
	case SYS_pread64:
	case SYS_pwrite64:
		return offset < 0 ? -EINVAL : transfer(number == SYS_pwrite64, arguments[0], cursor_over(&part, 1), offset, 0);
	case SYS_readv:
	case SYS_writev:
		return transfer_vector(number == SYS_writev, arguments, AT_POSITION, 0);
	case SYS_preadv:
	case SYS_pwritev:
		return offset < 0 ? -EINVAL : transfer_vector(number == SYS_pwritev, arguments, offset, 0);
	case SYS_preadv2:
	case SYS_pwritev2:
		return offset < -1 ? -EINVAL : transfer_vector(number == SYS_pwritev2, arguments, offset, arguments[5]);
	case SYS_sendfile:
		return copy_file(arguments[1], arguments[2], arguments[0], 0, arguments[3], false);
	case SYS_copy_file_range:
		return (int)arguments[5]
			       ? -EINVAL
			       : copy_file(arguments[0], arguments[1], arguments[2], arguments[3], arguments[4], true);
	default:
		return NOT_EMULATED;
	}
}
