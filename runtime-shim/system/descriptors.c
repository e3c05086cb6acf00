/* Opens, duplicates and closes descriptors. */
#include <linux/close_range.h>

#include "descriptor_table.h"
#include "pipes.h"
#include "sockets.h"
#include "streams.h"
#include "world.h"

static int64_t find_free(uint32_t least)
{
	uint32_t lowest = GET(descriptor_table->lowest_free), descriptor = MAX(least, lowest), limit = descriptor_limit();
	while (descriptor < limit && description_of(descriptor))
		descriptor++;
	if (descriptor >= limit)
		return -EMFILE;
	if (least <= lowest)
		PUT(descriptor_table->lowest_free, descriptor + 1);
	return descriptor;
}

static void install(int descriptor, struct description *description, bool closes)
{
	PUT(description->references, GET(description->references) + 1);
	set_close_on_exec(descriptor, closes);
	/* It grows in steps, so that reading it seldom conflicts. */
	if ((uint32_t)descriptor >= descriptor_end())
		PUT(descriptor_table->end, ROUND_UP(descriptor + 1, 64));
	PUBLISH(descriptor_table->entries[descriptor], description);
}

static void close_object(enum kind kind, uint64_t target, uint32_t flags)
{
	if (kind == KIND_PIPE)
		close_pipe((struct pipe *)target, flags);
	else if (kind == KIND_SOCKET)
		close_socket(target);
	else if (kind > KIND_PIPE)
		close_gate((struct gate *)target);
}

int64_t open_object(enum kind kind, uint64_t target, uint32_t flags)
{
	hold(&descriptor_table->lock);
	int64_t descriptor = find_free(0);
	if (descriptor >= 0) {
		struct description *description = &descriptor_table->descriptions[descriptor];
		if (GET(description->references))
			description = new_state(sizeof *description);
		PUT(description->object, object_of(kind, target));
		PUT(description->flags, flags & ~O_CLOEXEC);
		PUT(description->position, 0);
		if (kind == KIND_PROC_TEXT)
			PUT(description->text.length, 0);
		install(descriptor, description, flags & O_CLOEXEC);
	}
	let_go();
	if (descriptor < 0)
		close_object(kind, target, flags);
	return descriptor;
}

void open_standard_descriptors(void)
{
	for (int descriptor = 0; descriptor < 3; descriptor++)
		open_object(KIND_STDIN + descriptor, 0, descriptor ? O_WRONLY : O_RDONLY);
}

/* Lets go of the table, which no longer has this reference to the description. */
static void finish_close(struct description *description)
{
	struct open open;
	if (!view_description(description, &open)) {
		let_go();
		return;
	}
	uint32_t references = GET(description->references) - 1;
	PUT(description->references, references);
	/* A lock is known by its description, which the next open may reuse. */
	if (open.kind == KIND_FILE)
		drop_file_locks(&open, !references);
	let_go();
	if (!references)
		close_object(open.kind, open.target, open.flags);
}

static int64_t close_descriptor(int descriptor)
{
	hold(&descriptor_table->lock);
	struct description *description = description_of(descriptor);
	if (description) {
		PUT(descriptor_table->entries[descriptor], NULL);
		if ((uint32_t)descriptor < GET(descriptor_table->lowest_free))
			PUT(descriptor_table->lowest_free, descriptor);
	}
	finish_close(description);
	note_redirection(descriptor);
	return description ? 0 : -EBADF;
}

int64_t open_pair(uint64_t out, enum kind kind, const uint64_t targets[2], const uint32_t flags[2])
{
	/* A bad address is met before there is anything to undo. */
	int ends[2] = {-1, -1};
	COPY_OUT(out, ends);
	for (int end = 0; end < 2; end++)
		ends[end] = open_object(kind, targets[end], flags[end]);
	if (ends[0] < 0 || ends[1] < 0) {
		close_descriptor(MAX(ends[0], ends[1]));
		return -EMFILE;
	}
	COPY_OUT(out, ends);
	return 0;
}

static int64_t make_pipe(uint64_t out, uint32_t flags)
{
	if (flags & O_DIRECT)
		refuse(REFUSE_ARGUMENT, flags);
	if (flags & ~(O_CLOEXEC | O_NONBLOCK))
		return -EINVAL;
	uint64_t pipe = (uint64_t)new_pipe(PIPE_CAPACITY, false);
	return open_pair(out, KIND_PIPE, (uint64_t[]){pipe, pipe}, (uint32_t[]){flags | O_RDONLY, flags | O_WRONLY});
}

static int64_t close_range_of(uint32_t first, uint32_t last, uint32_t flags)
{
	if (first > last || flags & ~(CLOSE_RANGE_UNSHARE | CLOSE_RANGE_CLOEXEC))
		return -EINVAL;
	if (flags & CLOSE_RANGE_UNSHARE && !starting_up)
		refuse(REFUSE_ARGUMENT, flags);
	for (int at = next_descriptor(first); at >= 0 && (uint32_t)at <= last; at = next_descriptor(at + 1)) {
		if (flags & CLOSE_RANGE_CLOEXEC)
			set_close_on_exec(at, true);
		else
			close_descriptor(at);
	}
	return 0;
}

int64_t duplicate(int descriptor, uint32_t least, bool closes)
{
	hold(&descriptor_table->lock);
	struct description *description = description_of(descriptor);
	int64_t copy = description ? find_free(least) : -EBADF;
	if (copy >= 0)
		install(copy, description, closes);
	let_go();
	return copy;
}

static int64_t duplicate_onto(int from, int to, uint32_t flags)
{
	if (from == to || flags & ~O_CLOEXEC)
		return -EINVAL;
	if ((uint32_t)to >= descriptor_limit())
		return -EBADF;
	hold(&descriptor_table->lock);
	struct description *description = description_of(from), *replaced = description ? description_of(to) : NULL;
	if (description)
		install(to, description, flags);
	finish_close(replaced);
	if (description && (to == 1 || to == 2) && !is_captured(to))
		note_redirection(to);
	return description ? to : -EBADF;
}

int64_t descriptor_syscall(uint64_t number, const uint64_t *arguments)
{
	int first = arguments[0], second = arguments[1];
	switch (number) {
	case SYS_close:
		return close_descriptor(first);
	case SYS_close_range:
		return close_range_of(first, second, arguments[2]);
	case SYS_dup:
		return duplicate(first, 0, false);
	case SYS_dup3:
		return duplicate_onto(first, second, arguments[2]);
#ifdef SYS_dup2
	case SYS_dup2:
		return first != second ? duplicate_onto(first, second, 0) : description_of(first) ? first : -EBADF;
#endif
	case SYS_pipe2:
		return make_pipe(arguments[0], second);
	default:
		return NOT_EMULATED;
	}
}
