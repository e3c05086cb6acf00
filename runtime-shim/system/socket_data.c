/* Sending and receiving on a connected socket, and what it reports to poll. */
#include "pipes.h"
#include "signals.h"
#include "sockets.h"
#include "world.h"

#define SEND_FLAGS (MSG_DONTWAIT | MSG_NOSIGNAL | MSG_MORE | MSG_EOR)
#define RECEIVE_FLAGS (MSG_DONTWAIT | MSG_NOSIGNAL | MSG_PEEK | MSG_WAITALL | MSG_TRUNC | MSG_CMSG_CLOEXEC)

uint64_t socket_deadline(const struct open *open, bool is_output, int flags)
{
	if (open->flags & O_NONBLOCK || flags & MSG_DONTWAIT)
		return NO_WAIT;
	uint64_t timeout = GET(((struct socket *)open->target)->timeouts[is_output]);
	return timeout ? deadline_in(timeout) : NO_DEADLINE;
}

int take_socket_error(struct socket *socket)
{
	int error = GET(socket->error);
	if (error)
		PUT(socket->error, 0);
	return error;
}

int64_t shut_socket(struct socket *socket, uint32_t how)
{
	if (GET(socket->type) == SOCK_DGRAM)
		refuse(REFUSE_ARGUMENT, SOCK_DGRAM);
	if (GET(socket->family) != AF_UNIX && GET(socket->is_reset))
		return -ENOTCONN;
	if (how != SHUT_RD) {
		PUT(socket->has_shut_output, true);
		shut_pipe(GET(socket->out));
	}
	if (how != SHUT_WR)
		shut_pipe(GET(socket->in));
	return 0;
}

int64_t read_socket(const struct open *open, struct cursor *cursor, int flags)
{
	struct socket *socket = (struct socket *)open->target;
	struct pipe *in = ACQUIRE(socket->in);
	bool is_stream = GET(socket->type) == SOCK_STREAM;
	if (flags & ~RECEIVE_FLAGS || (is_stream && (flags & MSG_TRUNC || (flags & MSG_PEEK && flags & MSG_WAITALL))))
		refuse(REFUSE_ARGUMENT, flags);
	if (!in)
		return is_stream && GET(socket->family) == AF_UNIX ? -EINVAL : -ENOTCONN;
	uint64_t deadline = socket_deadline(open, false, flags);
	int64_t done = 0, size;
	do {
		size = read_pipe(in, cursor, deadline, flags);
		done += MAX(size, 0);
	} while (size > 0 && is_stream && flags & MSG_WAITALL && cursor->left);
	if (done || size)
		return done ?: deadline == NO_DEADLINE ? size : without_restart(size);
	return -take_socket_error(socket);
}

int64_t write_socket(const struct open *open, struct cursor *cursor, int flags)
{
	struct socket *socket = (struct socket *)open->target;
	bool is_local = GET(socket->family) == AF_UNIX;
	uint64_t deadline = socket_deadline(open, true, flags), total = cursor->left;
	if (flags & ~SEND_FLAGS)
		refuse(REFUSE_ARGUMENT, flags);
	int64_t size = ACQUIRE(socket->in) ? write_pipe(GET(socket->out), cursor, deadline) : is_local ? -ENOTCONN : -EPIPE;
	if (size != -EPIPE)
		return deadline == NO_DEADLINE ? size : without_restart(size);
	if (GET(socket->type) != SOCK_STREAM)
		return GET(socket->type) == SOCK_DGRAM ? -ECONNREFUSED : -EPIPE;
	/* TCP learns that its peer has gone from the answer to what it sends next. */
	if (!is_local && GET(socket->in) && !GET(socket->has_shut_output) && !GET(socket->is_reset)) {
		PUT(socket->is_reset, true);
		return total;
	}
	if (!is_local && take_socket_error(socket))
		return -ECONNRESET;
	if (!(flags & MSG_NOSIGNAL))
		raise_broken_pipe();
	return -EPIPE;
}

static uint32_t poll_connection(struct poller *poller, struct socket *socket, uint32_t wanted)
{
	uint32_t in = poll_pipe(poller, GET(socket->in), (wanted & POLLIN) | NO_WRITER | SHUT), out = 0;
	bool is_at_end = in & (NO_WRITER | SHUT);
	if (in & NO_READER)
		return POLLNVAL;
	if (wanted & POLLOUT || is_at_end)
		out = poll_pipe(poller, GET(socket->out), (wanted & POLLOUT) | NO_READER | SHUT);
	bool cannot_send = out & (NO_READER | SHUT);
	uint32_t ready = (in & POLLIN) | (out & POLLOUT) | (is_at_end ? POLLIN | POLLRDHUP : 0) | (cannot_send ? POLLOUT : 0);
	if (is_at_end && cannot_send && (GET(socket->family) == AF_UNIX || GET(socket->has_shut_output) || GET(socket->is_reset)))
		ready |= POLLHUP | (GET(socket->error) ? POLLERR : 0);
	return ready;
}

uint32_t poll_socket(struct poller *poller, uint64_t target, uint32_t wanted)
{
	struct socket *socket = (struct socket *)target;
	uint32_t state = ACQUIRE(socket->in) ? 0 : poll_gate(poller, &socket->gate, wanted);
	if (!state || ACQUIRE(socket->in))
		return poll_connection(poller, socket, wanted);
	return state & POLLNVAL ? POLLNVAL : state & LISTENING ? state & POLLIN : POLLOUT | POLLHUP;
}

int64_t bytes_in_socket(uint64_t target)
{
	struct socket *socket = (struct socket *)target;
	struct pipe *in = ACQUIRE(socket->in);
	return in ? (int64_t)bytes_in_pipe(in) : GET(socket->gate.word) & LISTENING ? -EINVAL : 0;
}

static int64_t send_to(const struct open *open, struct cursor cursor, int flags, bool has_address)
{
	struct socket *socket = (struct socket *)open->target;
	if (has_address && GET(socket->type) == SOCK_DGRAM)
		refuse(REFUSE_OUTSIDER, 0);
	if (has_address && GET(socket->family) == AF_UNIX && GET(socket->type) == SOCK_STREAM)
		return ACQUIRE(socket->in) ? -EISCONN : -EOPNOTSUPP;
	return write_socket(open, &cursor, flags);
}

/* Only a Unix socket with a name says who sent the data. */
static int64_t receive_from(const struct open *open, struct cursor cursor, int flags, uint64_t out, uint64_t length_out)
{
	struct socket *socket = (struct socket *)open->target;
	int64_t size = read_socket(open, &cursor, flags);
	if (size < 0 || !out)
		return size;
	struct socket *peer = GET(socket->peer);
	if (GET(socket->family) == AF_UNIX && GET(peer->is_bound))
		return write_address(peer, out, length_out) ?: size;
	COPY_OUT(length_out, (int){0});
	return size;
}

static __attribute__((noinline)) int64_t transfer_message(bool sends, const struct open *open, struct msghdr *given, int flags)
{
	struct part parts[MOST_PARTS];
	struct msghdr message;
	COPY_IN(message, (uint64_t)given);
	int64_t size = message.msg_iovlen > MOST_PARTS ? -EMSGSIZE
						       : read_vector(parts, (uint64_t)message.msg_iov, message.msg_iovlen);
	if (size)
		return size;
	struct cursor cursor = cursor_over(parts, message.msg_iovlen);
	if (sends && message.msg_controllen)
		refuse(REFUSE_CONTROL_DATA, 0);
	if (sends)
		return send_to(open, cursor, flags, message.msg_name && message.msg_namelen);
	int whole = GET(((struct socket *)open->target)->type) == SOCK_STREAM ? 0 : MSG_TRUNC;
	if ((size = receive_from(open, cursor, flags | whole, (uint64_t)message.msg_name, (uint64_t)&given->msg_namelen)) < 0)
		return size;
	COPY_OUT((uint64_t)&given->msg_controllen, (size_t){0});
	COPY_OUT((uint64_t)&given->msg_flags, (int){(uint64_t)size > cursor.left ? MSG_TRUNC : 0});
	return flags & MSG_TRUNC ? size : MIN(size, (int64_t)cursor.left);
}

int64_t message_syscall(uint64_t number, const struct open *open, const uint64_t *arguments)
{
	struct part part = {arguments[1], arguments[2], NULL};
	switch (number) {
	case SYS_sendto:
		return send_to(open, cursor_over(&part, 1), arguments[3], arguments[4] && (uint32_t)arguments[5]);
	case SYS_recvfrom:
		return receive_from(open, cursor_over(&part, 1), arguments[3], arguments[4], arguments[5]);
	default:
		return transfer_message(number == SYS_sendmsg, open, (struct msghdr *)arguments[1], arguments[2]);
	}
}
