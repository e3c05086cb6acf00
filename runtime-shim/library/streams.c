/* Keeps threads from conflicting over stdout, stderr and their C++ streams, while the program cannot tell.
 *
 * Each thread has its own copy of what mere printing writes, and the streams are unbuffered, so each
 * call is one `write`. Printing leaves nothing in a copy that a later call could show. Once a thread
 * does leave something, such as an error, a buffer or `std::hex`, that object is ordinary memory. A
 * search then starts again, as at any discovery of sharing. */
#include "streams.h"

#include <linux/futex.h>

#include "hooks.h"
#include "sharing.h"
#include "system/world.h"
#include "waiting.h"

/* glibc's FILE, its flags and its lock. */
enum { FILE_POINTERS = 8, FILE_POINTERS_SIZE = 64, FILE_CHAIN = 104, FILE_DESCRIPTOR = 112, FILE_LOCK = 136 };
enum { FILE_ORIENTATION = 192, FILE_SIZE = 224, LOCK_SIZE = 16, LOCK_OWNER = 8 };
enum { UNBUFFERED = 2, NO_READS = 4, NO_WRITES = 8, HAS_ERROR = 0x20, LINE_BUFFERED = 0x200, IS_PUTTING = 0x800 };
#define LASTING_FLAGS (UNBUFFERED | NO_READS | NO_WRITES | HAS_ERROR | LINE_BUFFERED)
/* The modes of `setvbuf`. */
enum { BUFFER_FULL, BUFFER_LINES, BUFFER_NONE };
#define MOST_UNPRINTED TEXT_CAPACITY

/* The first three are what the controller's `OwnCopy` puts in the high half of a size. */
enum content { CONTENT_LOCK, CONTENT_FORMAT, CONTENT_FILL, CONTENT_FILE };

static struct range {
	uint64_t address;
	uint32_t size, at;
	enum content content;
	/* In a forward run: whether it is no longer copied, and how many threads have paused inside a call on it. */
	bool is_common;
	uint32_t users;
	/* A FILE's lock goes with it. */
	struct range *leader;
} ranges[LENGTH(settings->own_copies) + 4], *files[2];
static uint32_t range_count, total_size;
static uint64_t lowest = UINT64_MAX, highest;
static char *initial;
/* Nothing has to be swapped until some thread has touched a stream. */
static bool in_use;

static uint64_t stream_at(bool is_errors)
{
	return settings->imports[is_errors ? IMPORT_STDERR : IMPORT_STDOUT];
}

static struct range *add_range(uint64_t address, uint32_t size, enum content content)
{
	struct range *range = &ranges[range_count++];
	*range = (struct range){address, size, total_size, content, .leader = range};
	total_size += size;
	lowest = MIN(lowest, address & -LINE);
	highest = MAX(highest, address + size);
	return range;
}

void prepare_streams(void)
{
	if (stream_at(false))
		*(uint32_t *)stream_at(false) |= UNBUFFERED;
}

/* Not at the start, when a static program has yet to relocate the pointers to the locks. */
static void find_ranges(void)
{
	for (int is_errors = 0; is_errors < 2; is_errors++) {
		uint64_t stream = stream_at(is_errors);
		if (!stream || !(*(uint32_t *)stream & UNBUFFERED))
			continue;
		files[is_errors] = add_range(stream, FILE_SIZE, CONTENT_FILE);
		add_range(*(uint64_t *)(stream + FILE_LOCK), LOCK_SIZE, CONTENT_LOCK)->leader = files[is_errors];
	}
	for (size_t i = 0; i < LENGTH(settings->own_copies) && settings->own_copies[i][0]; i++)
		add_range(settings->own_copies[i][0], settings->own_copies[i][1], settings->own_copies[i][1] >> 32);
}

/* A forward run must not depend on what a search has found before it. */
static bool is_copied(const struct range *range)
{
	return !(runs_forward ? range->leader->is_common : is_known_as_shared(range->leader->address));
}

#define FOR_EACH_COPIED(range) \
	for (struct range *range = ranges; range < ranges + range_count; range++) \
		if (is_copied(range))

/* Whether glibc's own buffer and lock are in use. */
static bool is_as_in_glibc(bool is_errors)
{
	return starting_up ? !(*(uint32_t *)stream_at(is_errors) & UNBUFFERED) : !files[is_errors] || !is_copied(files[is_errors]);
}

/* Only for a stream of which the thread has a copy. */
static bool is_inside_stdio(uint64_t stream)
{
	return *(uint64_t *)(*(uint64_t *)(stream + FILE_LOCK) + LOCK_OWNER);
}

static char *save(char *copy)
{
	copy = copy ? copy : allocate(total_size);
	FOR_EACH_COPIED(range)
		memcpy(copy + range->at, (void *)range->address, range->size);
	return copy;
}

static void restore(const char *copy)
{
	FOR_EACH_COPIED(range)
		memcpy((void *)range->address, copy + range->at, range->size);
}

static void count_users(int change)
{
	for (int is_errors = 0; is_errors < 2 && runs_forward; is_errors++)
		if (!is_as_in_glibc(is_errors) && is_inside_stdio(files[is_errors]->address))
			files[is_errors]->users += change;
}

void swap_own_copies(struct thread *from, struct thread *to)
{
	if (!in_use)
		return;
	count_users(1);
	from->own_copies = save(from->own_copies);
	restore(to->own_copies ? to->own_copies : initial);
	count_users(-1);
}

/* The first call takes the copy that threads start from. */
void reset_own_copies(void)
{
	if (!initial) {
		find_ranges();
		initial = save(NULL);
	} else if (in_use) {
		restore(initial);
	}
}

uint64_t own_copy_bytes(uint64_t line)
{
	uint64_t bytes = 0;
	for (uint32_t i = 0; line >= lowest && line < highest && i < range_count; i++) {
		uint64_t from = MAX(line, ranges[i].address), to = MIN(line + LINE, ranges[i].address + ranges[i].size);
		bytes |= from < to && is_copied(&ranges[i]) ? line_mask(from, to - from) : 0;
	}
	in_use |= bytes != 0;
	return bytes;
}

/* What a later call could show of an object. */
static uint64_t lasting_state(const struct range *range, const char *bytes)
{
	switch (range->content) {
	case CONTENT_FORMAT:
		return hash_bytes(0, bytes, range->size);
	/* The second byte says whether the first is set. */
	case CONTENT_FILL:
		return bytes[1] ? bytes[0] : ' ';
	case CONTENT_FILE: {
		uint64_t flags = (*(const uint32_t *)bytes & LASTING_FLAGS) << 1 | (*(const int *)(bytes + FILE_ORIENTATION) > 0);
		return mix(mix(flags, *(const uint64_t *)(bytes + FILE_CHAIN)), *(const uint32_t *)(bytes + FILE_DESCRIPTOR));
	}
	default:
		return 0;
	}
}

static void make_common(struct range *leader)
{
	if (runs_forward) {
		leader->is_common = !leader->users;
		return;
	}
	for (const struct range *range = leader; range < ranges + range_count && range->leader == leader; range++)
		FOR_EACH_LINE(at, part, range->address, range->size)
			share_line(at & -LINE, line_mask(at, part));
	control->discovered = true;
}

void share_changed_streams(void)
{
	if (!in_use)
		return;
	for (int is_errors = 0; is_errors < 2; is_errors++)
		if (!is_as_in_glibc(is_errors) && is_inside_stdio(stream_at(is_errors)))
			return;
	for (struct range *range = ranges; range < ranges + range_count; range++)
		if (lasting_state(range, (const char *)range->address) != lasting_state(range, initial + range->at) && is_copied(range))
			make_common(range);
}

/* One more than the mode that `setvbuf` has last been given. */
static uint64_t wish_of(uint64_t stream)
{
	return side_word(stream, SIDE_WRITERS);
}

/* Leaves the stream as if it had never been unbuffered, unless some call is using it. */
static void start_buffering(uint64_t stream, uint32_t mode)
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

static void print_held_back(void)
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

static void await_stream(bool is_errors)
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
		*result = lock_stream(stream, depth, site->operand != PATIENCE_NONE);
	else
		unlock_stream(stream, depth);
	return true;
}
