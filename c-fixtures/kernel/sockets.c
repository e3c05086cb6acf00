// Unix and loopback sockets connect, carry data and end as in Linux.
//
//@ linux: {gcc,arm-gcc} | -- {main,thread} | verified executions=1
#include "kernel.h"
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/un.h>

#define ALL (POLLIN | POLLOUT | POLLRDHUP)

static void pairs(void) {
    int ends[2];
    char text[4];
    assert(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0 && events_on(ends[0], ALL) == POLLOUT);
    fails(recv(ends[0], text, 4, MSG_DONTWAIT), EAGAIN);
    assert(send(ends[1], "ab", 2, 0) == 2 && write(ends[1], "c", 1) == 1);
    assert(recv(ends[0], text, 1, MSG_PEEK) == 1 && reads(ends[0], "abc"));
    assert(shutdown(ends[1], SHUT_WR) == 0 && events_on(ends[0], ALL) == ALL && reads(ends[0], ""));
    fails(send(ends[1], "a", 1, MSG_NOSIGNAL), EPIPE);
    assert(write(ends[0], "unread", 6) == 6 && close(ends[1]) == 0);
    assert(events_on(ends[0], 0) == (POLLHUP | POLLERR));
    fails(read(ends[0], text, 4), ECONNRESET);
    assert(reads(ends[0], ""));
}

static void messages(int type) {
    int ends[2];
    struct msghdr message = {.msg_iov = &(struct iovec){(char[2]){0}, 2}, .msg_iovlen = 1};
    assert(socketpair(AF_UNIX, type, 0, ends) == 0);
    assert(write(ends[0], "abc", 3) == 3 && write(ends[0], "d", 1) == 1 && write(ends[0], "e", 1) == 1);
    assert(recvmsg(ends[1], &message, 0) == 2 && message.msg_flags == MSG_TRUNC && reads(ends[1], "d"));
}

static void by_path(void) {
    struct sockaddr_un address = {AF_UNIX, "socket"}, peer;
    socklen_t length = sizeof peer;
    int listener = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), client = socket(AF_UNIX, SOCK_STREAM, 0);
    fails(connect(client, &address, sizeof address), ENOENT);
    assert(bind(listener, &address, sizeof address) == 0);
    fails(bind(client, &address, sizeof address), EADDRINUSE);
    fails(connect(client, &address, sizeof address), ECONNREFUSED);
    fails(accept(listener, NULL, NULL), EINVAL);
    assert(listen(listener, 1) == 0 && events_on(listener, ALL) == 0);
    fails(accept(listener, NULL, NULL), EAGAIN);
    assert(connect(client, &address, sizeof address) == 0 && write(client, "early", 5) == 5);
    assert(events_on(listener, ALL) == POLLIN && reads(accept(listener, NULL, NULL), "early"));
    assert(getpeername(client, &peer, &length) == 0 && length == 9 && !strcmp(peer.sun_path, "socket"));
}

static void by_port(void) {
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}}, own, peer;
    socklen_t length = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0), value;
    assert(bind(listener, &address, length) == 0 && listen(listener, 1) == 0);
    assert(getsockname(listener, &address, &length) == 0 && address.sin_port);
    fails(read(client, &value, 1), ENOTCONN);
    assert(connect(client, &address, length) == 0 && getsockname(client, &own, &length) == 0);
    int server = accept(listener, &peer, &length);
    assert(own.sin_port == peer.sin_port && peer.sin_addr.s_addr == address.sin_addr.s_addr);
    assert(setsockopt(server, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) == 0);
    assert(getsockopt(server, IPPROTO_TCP, TCP_NODELAY, &value, &(socklen_t){sizeof value}) == 0 && value);
    assert(write(server, "bye", 3) == 3 && close(server) == 0 && reads(client, "bye") && reads(client, ""));
    assert(events_on(client, ALL) == ALL && write(client, "lost", 4) == 4);
    assert(poll(&(struct pollfd){client, 0}, 1, -1) == 1);
    fails(send(client, "lost", 4, MSG_NOSIGNAL), EPIPE);
    assert(shutdown(listener, SHUT_RDWR) == 0);
    fails(accept(listener, NULL, NULL), EINVAL);
}

static void tests(void) {
    pairs();
    messages(SOCK_DGRAM);
    messages(SOCK_SEQPACKET);
    by_path();
    by_port();
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
