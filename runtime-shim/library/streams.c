/* Keeps threads from conflicting over stdout, stderr and their C++ streams. Each thread has its
 * own copy of those objects, and they are unbuffered, so each call is one `write`. */
#include "hooks.h"
#include "sharing.h"
#include "system/world.h"
#include "waiting.h"

/* glibc's FILE. */
enum { FILE_SIZE = 224, FILE_LOCK = 136, LOCK_SIZE = 16, LOCK_OWNER = 8, UNBUFFERED = 2 };
#define MOST_UNPRINTED TEXT_CAPACITY

static struct range {
	uint64_t address, size;
} ranges[LENGTH(settings->own_copies) + 4];
static uint32_t range_count;
static uint64_t total_size, lowest = UINT64_MAX, highest;
static char *initial;

static void add_range(uint64_t address, uint64_t size)
{
	if (!address)
		return;
	ranges[range_count++] = (struct range){address, size};
	total_size += size;
	lowest = MIN(lowest, address & -LINE);
	highest = MAX(highest, address + size);
}

void prepare_streams(void)
{
	for (int import = IMPORT_STDOUT; import <= IMPORT_STDERR; import++)
		if (settings->imports[import])
			*(uint32_t *)settings->imports[import] |= UNBUFFERED;
}

/* Not at the start, when a static program has yet to relocate the pointers to the locks. */
static void find_ranges(void)
{
	for (int import = IMPORT_STDOUT; import <= IMPORT_STDERR; import++) {
		uint64_t stream = settings->imports[import];
		add_range(stream, FILE_SIZE);
		add_range(stream ? *(uint64_t *)(stream + FILE_LOCK) : 0, LOCK_SIZE);
	}
	for (size_t i = 0; i < LENGTH(settings->own_copies); i++)
		add_range(settings->own_copies[i][0], settings->own_copies[i][1]);
}

static char *save(char *copy)
{
	copy = copy ? copy : allocate(total_size);
	for (uint64_t i = 0, at = 0; i < range_count; at += ranges[i++].size)
		memcpy(copy + at, (void *)ranges[i].address, ranges[i].size);
	return copy;
}

static void restore(const char *copy)
{
	for (uint64_t i = 0, at = 0; i < range_count; at += ranges[i++].size)
		memcpy((void *)ranges[i].address, copy + at, ranges[i].size);
}

/* Nothing has to be swapped until some thread has touched a stream. */
static bool in_use;

void swap_own_copies(struct thread *from, struct thread *to)
{
	if (!in_use)
		return;
	from->own_copies = save(from->own_copies);
	restore(to->own_copies ? to->own_copies : initial);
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
		bytes |= from < to ? line_mask(from, to - from) : 0;
	}
	in_use |= bytes != 0;
	return bytes;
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
	uint64_t word = side_word(settings->imports[is_errors ? IMPORT_STDERR : IMPORT_STDOUT], SIDE_OBJECT);
	struct update lock;
	if (self->local.stream_locks[is_errors] || !get(word, 8))
		return;
	wait_for(&lock, (struct wait){word, 8, .busy = 1, .deadline = NO_DEADLINE, .label = LABEL_LOCK});
	abandon(&lock, ORDER_ACQUIRE);
}

/* The thread's copy of the stream's own lock tells stdio's writes from others. */
void respect_stream_lock(bool is_errors)
{
	uint64_t stream = settings->imports[is_errors ? IMPORT_STDERR : IMPORT_STDOUT];
	if (stream && !starting_up && *(uint64_t *)(*(uint64_t *)(stream + FILE_LOCK) + LOCK_OWNER))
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

bool stream_hook(const Site *site, uint64_t *result)
{
	uint64_t stream = argument(0);
	bool is_errors = stream == settings->imports[IMPORT_STDERR];
	*result = 0;
	uint64_t current = settings->imports[IMPORT_CURRENT_STDOUT];
	if (site->code == HOOK_PUTS && current && get(current, 8) != settings->imports[IMPORT_STDOUT])
		return false;
	if (site->code == HOOK_PUTS)
		*result = put_line(stream);
	else if (!is_errors && stream != settings->imports[IMPORT_STDOUT])
		return false;
	else if (site->code == HOOK_LOCK_FILE)
		*result = lock_stream(stream, &self->local.stream_locks[is_errors], site->operand != PATIENCE_NONE);
	else if (site->code == HOOK_UNLOCK_FILE)
		unlock_stream(stream, &self->local.stream_locks[is_errors]);
	return true;
}
