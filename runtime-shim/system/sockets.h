/* Sockets whose both ends are in the program. A connection is two pipes. */
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "files.h"

/* What a socket's own gate says, besides POLLIN for a connection that waits to be accepted. */
enum {
	LISTENING = POLLPRI,
	HAS_BACKLOG_ROOM = POLLWRBAND,
	NOT_CONNECTABLE = POLLRDBAND,
	WILL_NOT_ACCEPT = POLLHUP,
	/* A closed listener has only the first, since a thread in accept goes on waiting. */
	NOT_LISTENING = NOT_CONNECTABLE | WILL_NOT_ACCEPT,
};

struct address {
	uint64_t length;
	union {
		sa_family_t family;
		struct sockaddr_un local;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
		char bytes[sizeof(struct sockaddr_storage)];
	};
};

#define KEPT_OPTIONS 12

struct socket {
	struct gate gate;
	uint32_t family, type;
	/* Set once, and `in` last. */
	struct socket *peer;
	struct pipe *out, *in;
	struct address address;
	struct binding *binding;
	uint32_t is_bound, error, is_reset, has_shut_output;
	/* The connections that wait to be accepted, each with the next. */
	struct socket *first_waiting, *last_waiting, *next_waiting;
	uint32_t waiting, backlog;
	/* In nanoseconds, for input and output; 0 is none. */
	uint64_t timeouts[2];
	int32_t options[KEPT_OPTIONS];
};

/* socket_data.c */
uint64_t socket_deadline(const struct open *open, bool is_output, int flags);
int take_socket_error(struct socket *socket);
int64_t shut_socket(struct socket *socket, uint32_t how);
int64_t message_syscall(uint64_t number, const struct open *open, const uint64_t *arguments);

/* socket_addresses.c */
int64_t read_address(struct socket *socket, struct address *address, uint64_t given, uint32_t length);
/* Takes the address of the buffer's length, as getsockname does. */
int64_t write_address(struct socket *socket, uint64_t out, uint64_t length_out);
/* The caller holds the socket's lock for these two. The second gives it a port if it has none. */
int64_t bind_socket(struct socket *socket, struct address *address);
int64_t bind_implicitly(struct socket *socket, bool is_client);
void unbind_socket(struct socket *socket);
/* Returns the socket that is bound there, or an error. */
int64_t socket_at(struct address *address);

/* socket_options.c */
int64_t set_socket_option(struct socket *socket, int level, int name, uint64_t given, int length);
int64_t get_socket_option(struct socket *socket, int level, int name, uint64_t out, uint64_t length_out);

/* socket_closing.c */
struct socket *take_waiting(struct socket *listener);
/* Resets the connections that wait, and lets go of the socket's lock. */
void stop_listening(struct socket *socket, uint32_t state);
void close_socket(uint64_t target);
