/* The end of a socket's life, and of the connections that wait for it. */
#include "pipes.h"
#include "sockets.h"

struct socket *take_waiting(struct socket *listener)
{
	struct socket *first = GET(listener->first_waiting), *next = first ? GET(first->next_waiting) : NULL;
	if (first) {
		PUT(listener->first_waiting, next);
		PUT(listener->waiting, GET(listener->waiting) - 1);
	}
	if (first && !next)
		PUT(listener->last_waiting, NULL);
	return first;
}

static void disconnect(struct socket *socket, bool resets)
{
	struct pipe *in = GET(socket->in);
	struct socket *peer = GET(socket->peer);
	bool has_connection = GET(socket->type) != SOCK_DGRAM;
	if (has_connection && (resets || bytes_in_pipe(in))) {
		PUT(peer->is_reset, true);
		PUT(peer->error, ECONNRESET);
	}
	close_pipe(in, O_RDONLY);
	if (has_connection)
		close_pipe(GET(socket->out), O_WRONLY);
}

void stop_listening(struct socket *socket, uint32_t state)
{
	for (struct socket *server; (server = take_waiting(socket));)
		disconnect(server, true);
	leave_gate(&socket->gate, state, 0, state & ~POLLNVAL);
}

/* Unlike shutdown, it does not wake a thread that waits in accept. */
void close_socket(uint64_t target)
{
	struct socket *socket = (struct socket *)target;
	hold(&socket->gate.word);
	unbind_socket(socket);
	stop_listening(socket, NOT_CONNECTABLE | POLLNVAL);
	if (GET(socket->in))
		disconnect(socket, false);
}
