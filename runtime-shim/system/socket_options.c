/* getsockopt and setsockopt. */
#include <netinet/tcp.h>

#include "pipes.h"
#include "sockets.h"
#include "world.h"

#define OPTION(level, name) ((level) << 16 | (name))
#define LEAST_BUFFER 4608
#define MOST_BUFFER 425984

/* With no network and no delay, these only have to be remembered. */
static const struct kept {
	int32_t option, initial;
	bool is_flag;
} kept[KEPT_OPTIONS] = {
	{OPTION(SOL_SOCKET, SO_SNDBUF), MOST_BUFFER / 2, false},
	{OPTION(SOL_SOCKET, SO_RCVBUF), MOST_BUFFER / 2, false},
	{OPTION(SOL_SOCKET, SO_REUSEADDR), 0, true},
	{OPTION(SOL_SOCKET, SO_KEEPALIVE), 0, true},
	{OPTION(SOL_SOCKET, SO_OOBINLINE), 0, true},
	{OPTION(IPPROTO_TCP, TCP_NODELAY), 0, true},
	{OPTION(IPPROTO_TCP, TCP_QUICKACK), 1, true},
	{OPTION(IPPROTO_TCP, TCP_KEEPIDLE), 7200, false},
	{OPTION(IPPROTO_TCP, TCP_KEEPINTVL), 75, false},
	{OPTION(IPPROTO_TCP, TCP_KEEPCNT), 9, false},
	{OPTION(IPPROTO_TCP, TCP_USER_TIMEOUT), 0, false},
	{OPTION(IPPROTO_IPV6, IPV6_V6ONLY), 0, true},
};

/* The socket holds the difference from the initial value. */
static int index_of(int option)
{
	for (int i = 0; i < KEPT_OPTIONS; i++)
		if (kept[i].option == option)
			return i;
	refuse(REFUSE_ARGUMENT, option);
}

static int64_t set_timeout(struct socket *socket, bool is_output, uint64_t given, uint32_t length)
{
	if (length < sizeof(struct timeval))
		return -EINVAL;
	uint64_t timeout = read_duration(given, 1000);
	if (timeout == BAD_DEADLINE)
		return -EDOM;
	PUT(socket->timeouts[is_output], timeout);
	return 0;
}

int64_t set_socket_option(struct socket *socket, int level, int name, uint64_t given, int length)
{
	int option = OPTION(level & 0x7fff, name), value;
	if (level != SOL_SOCKET && GET(socket->family) == AF_UNIX)
		return -EOPNOTSUPP;
	if (length < (int)sizeof value)
		return -EINVAL;
	if (option == OPTION(SOL_SOCKET, SO_RCVTIMEO) || option == OPTION(SOL_SOCKET, SO_SNDTIMEO))
		return set_timeout(socket, name == SO_SNDTIMEO, given, length);
	COPY_IN(value, given);
	if (option == OPTION(SOL_SOCKET, SO_LINGER) && !value)
		return 0;
	int index = index_of(option);
	if (option == OPTION(SOL_SOCKET, SO_SNDBUF) || option == OPTION(SOL_SOCKET, SO_RCVBUF))
		value = MAX(2 * MIN((uint32_t)value, MOST_BUFFER / 2), LEAST_BUFFER);
	if (option == OPTION(SOL_SOCKET, SO_SNDBUF) && GET(socket->family) == AF_UNIX && ACQUIRE(socket->in))
		resize_pipe(GET(socket->out), value);
	PUT(socket->options[index], (kept[index].is_flag ? !!value : value) ^ kept[index].initial);
	return 0;
}

static int value_of(struct socket *socket, int option)
{
	switch (option) {
	case OPTION(SOL_SOCKET, SO_ERROR):
		return take_socket_error(socket);
	case OPTION(SOL_SOCKET, SO_TYPE):
		return GET(socket->type);
	case OPTION(SOL_SOCKET, SO_DOMAIN):
		return GET(socket->family);
	case OPTION(SOL_SOCKET, SO_PROTOCOL):
		return GET(socket->family) == AF_UNIX ? 0 : IPPROTO_TCP;
	case OPTION(SOL_SOCKET, SO_ACCEPTCONN):
		return !!(GET(socket->gate.word) & LISTENING);
	default:
		return GET(socket->options[index_of(option)]) ^ kept[index_of(option)].initial;
	}
}

static int64_t answer(const void *value, int size, uint64_t out, uint64_t length_out)
{
	int room;
	COPY_IN(room, length_out);
	if (room < 0)
		return -EINVAL;
	write_bytes(out, value, size = MIN(size, room), PLAINLY);
	COPY_OUT(length_out, size);
	return 0;
}

int64_t get_socket_option(struct socket *socket, int level, int name, uint64_t out, uint64_t length_out)
{
	int option = OPTION(level & 0x7fff, name);
	bool is_local = GET(socket->family) == AF_UNIX;
	if (level != SOL_SOCKET && is_local)
		return -EOPNOTSUPP;
	if (option == OPTION(SOL_SOCKET, SO_RCVTIMEO) || option == OPTION(SOL_SOCKET, SO_SNDTIMEO)) {
		uint64_t timeout = GET(socket->timeouts[name == SO_SNDTIMEO]);
		return answer(&(struct timeval){timeout / NANOSECONDS, timeout % NANOSECONDS / 1000}, sizeof(struct timeval),
			      out, length_out);
	}
	if (option == OPTION(SOL_SOCKET, SO_LINGER))
		return answer(&(struct linger){0}, sizeof(struct linger), out, length_out);
	if (option == OPTION(SOL_SOCKET, SO_PEERCRED) && is_local && ACQUIRE(socket->in))
		return answer(&(struct ucred){PROCESS_ID, own_user(), own_group()}, sizeof(struct ucred), out, length_out);
	return answer(&(int){value_of(socket, option)}, sizeof(int), out, length_out);
}
