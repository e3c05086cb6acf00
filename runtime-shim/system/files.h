/* Descriptors, and the objects that they lead to. */
#pragma once

#include "gates.h"
#include "tree.h"

enum kind {
	/* The target is a node. A file may be of any type here; directories are files too. */
	KIND_FILE = 1,
	KIND_NULL,
	KIND_ZERO,
	KIND_FULL,
	KIND_RANDOM,
	KIND_PROC_TEXT,
	/* There is no target. */
	KIND_STDIN,
	KIND_STDOUT,
	KIND_STDERR,
	/* The target starts with a gate. */
	KIND_PIPE,
	KIND_EVENT,
	KIND_TIMER,
	KIND_SIGNALS,
	KIND_EPOLL,
	KIND_SOCKET,
};

/* An object is a kind and a target in one word, so that no thread sees one without the other. */
static inline uint64_t object_of(enum kind kind, uint64_t target)
{
	return (uint64_t)kind << 56 | target;
}

static inline enum kind kind_of(uint64_t object)
{
	return object >> 56;
}

static inline uint64_t target_in(uint64_t object)
{
	return object % BIT(56);
}

static inline bool has_node(enum kind kind)
{
	return kind >= KIND_FILE && kind < KIND_STDIN;
}

/* An open file description: what duplicates of a descriptor share. */
struct description {
	uint64_t object;
	/* The lock guards the position. */
	uint64_t lock, position;
	uint32_t flags, references;
	/* What a file of /proc said when it was last read from its start. */
	struct text text;
};

/* A description as one call sees it. */
struct open {
	struct description *description;
	uint64_t object, target;
	enum kind kind;
	uint32_t flags;
};

static inline bool is_readable(uint32_t flags)
{
	return !(flags & O_PATH) && ((flags & O_ACCMODE) == O_RDONLY || (flags & O_ACCMODE) == O_RDWR);
}

static inline bool is_writable(uint32_t flags)
{
	return (flags & O_ACCMODE) == O_WRONLY || (flags & O_ACCMODE) == O_RDWR;
}

static inline uint64_t wait_limit_of(const struct open *open)
{
	return open->flags & O_NONBLOCK ? NO_WAIT : NO_DEADLINE;
}

/* descriptors.c */
void open_standard_descriptors(void);
/* Returns the lowest free descriptor. O_CLOEXEC may be among the flags. On failure it closes the object. */
int64_t open_object(enum kind kind, uint64_t target, uint32_t flags);
/* Opens both, and stores their descriptors for the program. */
int64_t open_pair(uint64_t out, enum kind kind, const uint64_t targets[2], const uint32_t flags[2]);
int64_t duplicate(int descriptor, uint32_t least, bool closes_on_exec);

/* A part is in the program's memory, unless it has `text`. */
struct part {
	uint64_t address, size;
	const char *text;
};
#define AT_POSITION UINT64_MAX

/* buffers.c: the buffers of one call, and how far it has come in them. */
struct cursor {
	const struct part *part;
	uint64_t used, left;
};
#define MOST_PARTS 1024
/* Returns 0 or an error. */
int64_t read_vector(struct part *parts, uint64_t vector, uint64_t count);
struct cursor cursor_over(const struct part *parts, uint32_t count);
/* The address and size of the next stretch, of at most `most` bytes, which then counts as used. */
struct part next_part(struct cursor *cursor, uint64_t most);
/* Between the buffers and the kernel's state. */
void scatter(struct cursor *cursor, uint64_t from, uint64_t size);
void gather(uint64_t to, struct cursor *cursor, uint64_t size);
/* Between the buffers and the shim's own memory. */
void scatter_bytes(struct cursor *cursor, const void *from, uint64_t size);
void gather_bytes(void *to, struct cursor *cursor, uint64_t size);

/* transfer.c */
int64_t write_parts(int descriptor, const struct part *parts, uint32_t count, uint64_t offset);
uint64_t input_left(void);
bool has_taken_input(void);

/* contents.c */
/* Returns how many of the loaded bytes from `offset` to `end` fit the buffers. */
uint64_t scatter_original(struct cursor *cursor, const struct original *original, uint64_t offset, uint64_t end);
uint64_t size_of_file(node_t node);
int64_t read_file(node_t node, struct cursor *cursor, uint64_t offset);
/* Returns where the write ended. AT_POSITION appends. */
int64_t write_file(node_t node, struct cursor *cursor, uint64_t offset);
int64_t resize_file(node_t node, uint64_t size, bool may_shrink);
/* The address of the contents, which will not move again, with room for so many bytes. */
uint64_t map_contents(node_t node, uint64_t offset, uint64_t size);

/* proc_texts.c */
int64_t read_proc_text(const struct open *open, struct cursor *cursor, uint64_t offset);

/* listing.c */
int64_t list_directory(const struct open *open, uint64_t out, uint32_t size);

/* file_locks.c */
int64_t lock_whole_file(const struct open *open, int operation);
int64_t lock_records(const struct open *open, int command, uint64_t request);
void drop_file_locks(const struct open *open, bool is_last);

/* poll.c: `await` as these calls do it: perhaps under another signal mask, and with 0 at the deadline. */
int64_t await_events(int64_t attempt(struct poller *, void *), void *data, uint64_t deadline, uint64_t mask, uint64_t mask_size);

/* counters.c */
int64_t read_event(const struct open *open, struct cursor *cursor);
int64_t write_event(const struct open *open, struct cursor *cursor);
int64_t read_timer(const struct open *open, struct cursor *cursor);
uint32_t poll_timer(struct poller *poller, uint64_t target, uint32_t wanted);

/* signal_calls.c */
int64_t read_signals(const struct open *open, struct cursor *cursor);
uint32_t poll_signals(struct poller *poller, uint64_t target, uint32_t wanted);

/* socket_data.c. The flags are those of send and recv. */
int64_t read_socket(const struct open *open, struct cursor *cursor, int flags);
int64_t write_socket(const struct open *open, struct cursor *cursor, int flags);
uint32_t poll_socket(struct poller *poller, uint64_t target, uint32_t wanted);
int64_t bytes_in_socket(uint64_t target);
