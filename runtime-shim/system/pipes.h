/* Pipes. One carries each direction of a socket too, and then may keep messages apart. */
#pragma once

#include <poll.h>

#include "files.h"

#define PIPE_CAPACITY 65536

/* What a pipe's gate says, besides POLLIN and POLLOUT. */
enum {
	NO_READER = POLLERR,
	NO_WRITER = POLLHUP,
	/* By shutdown, which unlike close also ends the waits at its own end. */
	SHUT = POLLRDHUP,
	/* Whether the end that the opener of a FIFO waits for has come. */
	MET_READER = POLLRDBAND,
	MET_WRITER = POLLWRBAND,
};

struct pipe;
struct pipe *new_pipe(uint32_t capacity, bool keeps_messages);
struct pipe *new_fifo(void);
/* One more end of a pipe, or of a FIFO, which waits for the other. Returns 0 or an error. */
int64_t add_pipe_end(struct pipe *pipe, uint32_t flags, bool is_fifo);
void close_pipe(struct pipe *pipe, uint32_t flags);
/* The flags are MSG_PEEK and MSG_TRUNC. */
int64_t read_pipe(struct pipe *pipe, struct cursor *cursor, uint64_t deadline, int flags);
/* The caller raises SIGPIPE. */
int64_t write_pipe(struct pipe *pipe, struct cursor *cursor, uint64_t deadline);
uint32_t bytes_in_pipe(struct pipe *pipe);
/* With 0, only returns the capacity. */
int64_t resize_pipe(struct pipe *pipe, uint32_t capacity);
void shut_pipe(struct pipe *pipe);
/* The first returns all that the gate says, and the second what poll reports for one end. */
uint32_t poll_pipe(struct poller *poller, struct pipe *pipe, uint32_t wanted);
uint32_t poll_pipe_end(struct poller *poller, const struct open *open, uint32_t wanted);
