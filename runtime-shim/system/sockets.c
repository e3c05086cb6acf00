/* Making sockets, listening, connecting and accepting. */
#include "sockets.h"

#include "descriptor_table.h"
#include "pipes.h"
#include "world.h"

#define OPEN_FLAGS (SOCK_CLOEXEC | SOCK_NONBLOCK)
/* About what Linux lets a sender get ahead by. */
#define LOCAL_CAPACITY (256 << 10)
#define LOOPBACK_CAPACITY (1 << 20)

static struct socket *new_socket(int family, int type)
{
	struct socket *socket = new_state(sizeof *socket);
	PUT(socket->family, family);
	PUT(socket->type, type);
	PUT(socket->address.family, family);
	PUT(socket->address.length, family == AF_UNIX	? sizeof(sa_family_t)
				    : family == AF_INET ? sizeof(struct sockaddr_in)
							: sizeof(struct sockaddr_in6));
	open_gate(&socket->gate, NOT_LISTENING, 0);
	return socket;
}

static void join(struct socket *one, struct socket *other)
{
	uint32_t capacity = GET(one->family) == AF_UNIX ? LOCAL_CAPACITY : LOOPBACK_CAPACITY;
	bool keeps_messages = GET(one->type) != SOCK_STREAM;
	struct pipe *there = new_pipe(capacity, keeps_messages), *back = new_pipe(capacity, keeps_messages);
	PUT(one->peer, other);
	PUT(other->peer, one);
	PUT(one->out, there);
	PUT(other->out, back);
	PUBLISH(other->in, there);
	PUBLISH(one->in, back);
}

static int64_t make_socket(int family, int type, int protocol)
{
	int kind = type & ~OPEN_FLAGS;
	if (family != AF_UNIX && family != AF_INET && family != AF_INET6)
		refuse(REFUSE_ARGUMENT, family);
	if (kind != SOCK_STREAM && (kind != SOCK_SEQPACKET || family != AF_UNIX))
		refuse(REFUSE_ARGUMENT, kind);
	if (protocol && protocol != (family == AF_UNIX ? PF_UNIX : IPPROTO_TCP))
		return -EPROTONOSUPPORT;
	return open_object(KIND_SOCKET, (uint64_t)new_socket(family, kind), O_RDWR | (type & OPEN_FLAGS));
}

static int64_t make_pair(int family, int type, int protocol, uint64_t out)
{
	uint32_t kind = type & ~OPEN_FLAGS, flags = O_RDWR | (type & OPEN_FLAGS);
	if (family != AF_UNIX)
		return family == AF_INET || family == AF_INET6 ? -EOPNOTSUPP : -EAFNOSUPPORT;
	if (kind != SOCK_STREAM && kind != SOCK_SEQPACKET && kind != SOCK_DGRAM)
		refuse(REFUSE_ARGUMENT, kind);
	if (protocol && protocol != PF_UNIX)
		return -EPROTONOSUPPORT;
	struct socket *one = new_socket(family, kind), *other = new_socket(family, kind);
	join(one, other);
	return open_pair(out, KIND_SOCKET, (uint64_t[]){(uint64_t)one, (uint64_t)other}, (uint32_t[]){flags, flags});
}

/* As in Linux, one more connection may wait than the backlog says. */
static void leave_listener(struct socket *socket, uint32_t happened)
{
	uint32_t waiting = GET(socket->waiting);
	leave_gate(&socket->gate,
		   LISTENING | (waiting ? POLLIN : 0) | (waiting <= GET(socket->backlog) ? HAS_BACKLOG_ROOM : 0), 0,
		   happened);
}

static int64_t start_listening(struct socket *socket, uint32_t backlog)
{
	hold(&socket->gate.word);
	bool is_nameless = GET(socket->family) == AF_UNIX && !GET(socket->is_bound);
	int64_t error = GET(socket->in) || is_nameless ? -EINVAL : bind_implicitly(socket, false);
	if (error) {
		let_go();
		return error;
	}
	PUT(socket->backlog, MIN(backlog, SOMAXCONN));
	leave_listener(socket, HAS_BACKLOG_ROOM);
	return 0;
}

static int64_t give_name(struct socket *socket, uint64_t given, uint32_t length)
{
	struct address address;
	int64_t error = read_address(socket, &address, given, length);
	if (error)
		return error;
	hold(&socket->gate.word);
	error = GET(socket->is_bound) ? -EINVAL : bind_socket(socket, &address);
	let_go();
	return error;
}

/* Makes the server's end of a connection, and puts it in the queue of the listener, whose lock is held. */
static void enqueue(struct socket *listener, struct socket *client, const struct address *address)
{
	struct socket *server = new_socket(GET(client->family), GET(client->type)), *last = GET(listener->last_waiting);
	PUT_ALL(server->address, *address);
	PUT(server->is_bound, true);
	move_bytes((uint64_t)server->options, (uint64_t)listener->options, sizeof server->options, INTERNALLY, INTERNALLY);
	join(client, server);
	if (last)
		PUT(last->next_waiting, server);
	else
		PUT(listener->first_waiting, server);
	PUT(listener->last_waiting, server);
	PUT(listener->waiting, GET(listener->waiting) + 1);
}

static int64_t prepare_client(struct socket *socket)
{
	uint32_t state = events_in(hold(&socket->gate.word));
	int64_t error = GET(socket->in) ? -EISCONN : state & LISTENING ? -EINVAL : bind_implicitly(socket, true);
	let_go();
	return error;
}

static int64_t connect_to(const struct open *open, uint64_t given, uint32_t length)
{
	struct socket *socket = (struct socket *)open->target;
	struct address address;
	int64_t found = read_address(socket, &address, given, length) ?: prepare_client(socket) ?: socket_at(&address);
	if (found < 0)
		return found;
	struct socket *listener = (struct socket *)found;
	if (GET(listener->type) != GET(socket->type))
		return -EPROTOTYPE;
	/* TCP goes on trying after the call has returned, so a full backlog does not stop it. */
	bool goes_on = address.family != AF_UNIX && open->flags & O_NONBLOCK;
	uint32_t awaited = NOT_LISTENING | (goes_on ? LISTENING : HAS_BACKLOG_ROOM);
	int64_t state = enter_gate(&listener->gate, awaited, 0, socket_deadline(open, true, 0), LABEL_INTERNAL);
	if (state < 0)
		return state;
	if (state & NOT_LISTENING) {
		let_go();
		return -ECONNREFUSED;
	}
	if (address.family == AF_UNIX)
		GET_ALL(address, listener->address);
	enqueue(listener, socket, &address);
	leave_listener(listener, POLLIN);
	hold(&socket->gate.word);
	leave_gate(&socket->gate, NOT_LISTENING, 0, UINT16_MAX);
	return goes_on ? -EINPROGRESS : 0;
}

static int64_t accept_connection(const struct open *open, uint64_t out, uint64_t length_out, int flags)
{
	struct socket *listener = (struct socket *)open->target;
	if (flags & ~OPEN_FLAGS)
		return -EINVAL;
	int64_t state = enter_gate(&listener->gate, POLLIN | WILL_NOT_ACCEPT, 0, socket_deadline(open, false, 0), LABEL_ACCEPT);
	if (state < 0)
		return state;
	if (state & NOT_LISTENING) {
		let_go();
		return -EINVAL;
	}
	struct socket *server = take_waiting(listener);
	leave_listener(listener, HAS_BACKLOG_ROOM);
	int64_t error = out ? write_address(GET(server->peer), out, length_out) : 0;
	if (error)
		close_socket((uint64_t)server);
	return error ?: open_object(KIND_SOCKET, (uint64_t)server, O_RDWR | flags);
}

static int64_t shut_down(struct socket *socket, uint32_t how)
{
	if (how > SHUT_RDWR)
		return -EINVAL;
	if (ACQUIRE(socket->in))
		return shut_socket(socket, how);
	uint32_t state = events_in(hold(&socket->gate.word));
	if (state & LISTENING && how != SHUT_WR)
		stop_listening(socket, NOT_LISTENING);
	else
		let_go();
	return state & LISTENING || GET(socket->family) == AF_UNIX ? 0 : -ENOTCONN;
}

static int64_t on_socket(uint64_t number, const uint64_t *arguments)
{
	uint64_t second = arguments[1], third = arguments[2];
	struct open open;
	if (!find_usable(arguments[0], &open))
		return -EBADF;
	if (open.kind != KIND_SOCKET)
		return -ENOTSOCK;
	struct socket *socket = (struct socket *)open.target;
	switch (number) {
	case SYS_bind:
		return give_name(socket, second, third);
	case SYS_listen:
		return start_listening(socket, second);
	case SYS_connect:
		return connect_to(&open, second, third);
	case SYS_accept4:
		return accept_connection(&open, second, third, arguments[3]);
	case SYS_shutdown:
		return shut_down(socket, second);
	case SYS_getsockname:
		return write_address(socket, second, third);
	case SYS_getpeername:
		return ACQUIRE(socket->in) ? write_address(GET(socket->peer), second, third) : -ENOTCONN;
	case SYS_setsockopt:
		return set_socket_option(socket, second, third, arguments[3], arguments[4]);
	case SYS_getsockopt:
		return get_socket_option(socket, second, third, arguments[3], arguments[4]);
	default:
		return message_syscall(number, &open, arguments);
	}
}

int64_t socket_syscall(uint64_t number, const uint64_t *arguments)
{
	switch (number) {
	case SYS_socket:
		return make_socket(arguments[0], arguments[1], arguments[2]);
	case SYS_socketpair:
		return make_pair(arguments[0], arguments[1], arguments[2], arguments[3]);
	case SYS_bind:
	case SYS_listen:
	case SYS_connect:
	case SYS_accept4:
	case SYS_shutdown:
	case SYS_getsockname:
	case SYS_getpeername:
	case SYS_setsockopt:
	case SYS_getsockopt:
	case SYS_sendto:
	case SYS_recvfrom:
	case SYS_sendmsg:
	case SYS_recvmsg:
		return on_socket(number, arguments);
	default:
		return NOT_EMULATED;
	}
}
