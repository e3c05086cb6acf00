/* The names of sockets. A path is a node in the tree; ports and abstract names are in one list. The
 * real ones are never seen, so an address that the program has not bound is an outsider's. */
#include <unistd.h>

#include "base/text.h"
#include "sockets.h"

#define FIRST_PORT 32768
#define PATH_OFFSET offsetof(struct sockaddr_un, sun_path)

/* It stays, with no socket, once that is closed. */
struct binding {
	uint64_t key;
	struct socket *socket;
	struct binding *next;
};

struct bindings {
	uint64_t lock, ports_given;
	struct binding *first;
};
#define bindings AREA(struct bindings, AREA_SOCKETS)

static bool is_path(const struct address *address)
{
	return address->family == AF_UNIX && address->local.sun_path[0];
}

static bool is_any(const struct address *address)
{
	const uint32_t *words = address->v6.sin6_addr.s6_addr32;
	return address->family == AF_INET ? !address->v4.sin_addr.s_addr : !(words[0] | words[1] | words[2] | words[3]);
}

static void set_loopback(struct address *address)
{
	if (address->family == AF_INET)
		address->v4.sin_addr.s_addr = __builtin_bswap32(INADDR_LOOPBACK);
	else
		address->v6.sin6_addr.s6_addr[15] = 1;
}

static bool is_loopback(const struct address *address)
{
	const uint32_t *words = address->v6.sin6_addr.s6_addr32;
	if (address->family == AF_INET)
		return address->v4.sin_addr.s_addr == __builtin_bswap32(INADDR_LOOPBACK);
	return !(words[0] | words[1] | words[2]) && words[3] == __builtin_bswap32(1);
}

int64_t read_address(struct socket *socket, struct address *address, uint64_t given, uint32_t length)
{
	uint32_t family = GET(socket->family), whole = family == AF_INET ? sizeof address->v4 : sizeof address->v6;
	if (length < (family == AF_UNIX ? PATH_OFFSET : whole) ||
	    length > (family == AF_UNIX ? sizeof address->local : sizeof address->bytes))
		return -EINVAL;
	memset(address, 0, sizeof *address);
	address->length = family == AF_UNIX ? length : whole;
	/* The padding of an IPv4 address is often left as it was. */
	read_bytes(address->bytes, given, family == AF_INET ? offsetof(struct sockaddr_in, sin_zero) : address->length, PLAINLY);
	if (address->family != family)
		return family == AF_UNIX ? -EINVAL : -EAFNOSUPPORT;
	if (is_path(address))
		address->length = PATH_OFFSET + length_of(address->bytes + PATH_OFFSET) + 1;
	if (family != AF_UNIX && !is_any(address) && !is_loopback(address))
		refuse(REFUSE_OUTSIDER, 0);
	return 0;
}

int64_t write_address(struct socket *socket, uint64_t out, uint64_t length_out)
{
	struct address address;
	int room;
	COPY_IN(room, length_out);
	if (room < 0)
		return -EINVAL;
	GET_ALL(address, socket->address);
	write_bytes(out, address.bytes, MIN(address.length, (uint64_t)room), PLAINLY);
	COPY_OUT(length_out, (int){address.length});
	return 0;
}

static uint64_t key_of(const struct address *address)
{
	if (address->family == AF_UNIX)
		return hash_bytes(address->length, address->bytes, address->length) | BIT(63);
	return address->family << 16 | address->v4.sin_port;
}

static struct binding *binding_for(uint64_t key)
{
	struct binding *binding = GET(bindings->first);
	while (binding && GET(binding->key) != key)
		binding = GET(binding->next);
	return binding;
}

static void make_up_name(struct address *address)
{
	uint64_t number = GET(bindings->ports_given);
	if (number == UINT16_MAX - FIRST_PORT)
		refuse(REFUSE_AMOUNT, 0);
	PUT(bindings->ports_given, number + 1);
	if (address->family == AF_UNIX)
		address->length = append_number(address->local.sun_path + 1, FIRST_PORT + number) - address->bytes;
	else
		address->v4.sin_port = __builtin_bswap16(FIRST_PORT + number);
}

/* Nobody connects to a client, so its port is not listed. */
static int64_t bind_in_list(struct socket *socket, struct address *address, bool is_client)
{
	bool is_nameless = address->family == AF_UNIX ? address->length == PATH_OFFSET : !address->v4.sin_port;
	struct binding *binding;
	hold(&bindings->lock);
	do {
		if (is_nameless)
			make_up_name(address);
		binding = binding_for(key_of(address));
	} while (is_nameless && binding);
	bool is_taken = binding && GET(binding->socket);
	if (!binding && !is_client) {
		binding = new_state(sizeof *binding);
		PUT(binding->key, key_of(address));
		PUT(binding->next, GET(bindings->first));
		PUT(bindings->first, binding);
	}
	if (binding && !is_taken) {
		PUT(binding->socket, socket);
		PUT(socket->binding, binding);
	}
	let_go();
	return is_taken ? -EADDRINUSE : 0;
}

static int64_t bind_in_tree(struct socket *socket, const struct address *address)
{
	struct place place;
	hold_tree();
	int64_t node = walk(AT_FDCWD, address->bytes + PATH_OFFSET, AT_NAME_ITSELF, &place) ?: create_at(&place, S_IFSOCK | 0777);
	if (node > 0)
		PUBLISH(inode_of(node)->channel, socket);
	let_go();
	return node == -EEXIST ? -EADDRINUSE : MIN(node, 0);
}

static int64_t take_name(struct socket *socket, struct address *address, bool is_client)
{
	int64_t error = is_path(address) ? bind_in_tree(socket, address) : bind_in_list(socket, address, is_client);
	if (!error) {
		PUT_ALL(socket->address, *address);
		PUT(socket->is_bound, true);
	}
	return error;
}

int64_t bind_socket(struct socket *socket, struct address *address)
{
	return take_name(socket, address, false);
}

int64_t bind_implicitly(struct socket *socket, bool is_client)
{
	struct address address;
	if (GET(socket->family) == AF_UNIX)
		return 0;
	GET_ALL(address, socket->address);
	if (is_client) {
		set_loopback(&address);
		PUT_ALL(socket->address, address);
	}
	return GET(socket->is_bound) ? 0 : take_name(socket, &address, is_client);
}

void unbind_socket(struct socket *socket)
{
	struct binding *binding = GET(socket->binding);
	if (!binding)
		return;
	hold(&bindings->lock);
	PUT(binding->socket, NULL);
	let_go();
}

static int64_t socket_in_tree(const char *path)
{
	struct place place;
	int64_t error = walk(AT_FDCWD, path, 0, &place);
	if (error || !place.node)
		return error ?: place.object ? -ECONNREFUSED : -ENOENT;
	if ((error = check_access(place.node, W_OK)) || type_of(place.node) != S_IFSOCK)
		return error ?: -ECONNREFUSED;
	if (place.node & ON_DISK)
		refuse(REFUSE_OUTSIDER, 0);
	return (int64_t)ACQUIRE(inode_of(place.node)->channel) ?: -ECONNREFUSED;
}

int64_t socket_at(struct address *address)
{
	if (is_path(address))
		return socket_in_tree(address->bytes + PATH_OFFSET);
	if (address->family != AF_UNIX)
		set_loopback(address);
	hold(&bindings->lock);
	struct binding *binding = binding_for(key_of(address));
	if (!binding)
		refuse(REFUSE_OUTSIDER, 0);
	struct socket *socket = GET(binding->socket);
	let_go();
	return (int64_t)socket ?: -ECONNREFUSED;
}
