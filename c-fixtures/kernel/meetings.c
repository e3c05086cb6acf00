// Two threads meet through the kernel, which blocks one for the other and orders their memory.
//
//@ met: {gcc,arm-gcc} | -- {port,fifo,flock,exclusive,rename,full} | verified
//@ closed-listener: gcc | -- close | bug deadlock at=ACCEPT
#include "kernel.h"
#include <netinet/in.h>
#include <sys/file.h>
#include <sys/socket.h>

static struct sockaddr_in address = {AF_INET};
static int listener, ends[2], shared;
static char page[4096];

static void serve(void) {
    int connection = accept(listener, NULL, NULL); // ACCEPT
    assert(connection < 0 || (reads(connection, "hi") && shared == 1));
}

static void call(void) {
    int connection = socket(AF_INET, SOCK_STREAM, 0);
    shared = 1;
    assert(connect(connection, &address, sizeof address) == 0 && write(connection, "hi", 2) == 2);
}

static void stop(void) { close(listener); }
static void read_fifo(void) { assert(holds("fifo", "hi") && shared == 1); }
static void write_fifo(void) { shared = 1, make_file("fifo", "hi"); }
static void drain(void) { assert(read(ends[0], page, sizeof page) == sizeof page); }
static void overfill(void) { assert(write(ends[1], "x", 1) == 1); }
static void publish(void) { make_file("draft", "whole"), rename("draft", "final"); }
static void subscribe(void) { assert(access("final", F_OK) || holds("final", "whole")); }

static void add_under_lock(void) {
    int file = open(".", O_RDONLY);
    assert(flock(file, LOCK_EX) == 0);
    shared++;
    close(file);
}

static void add_if_first(void) {
    if (open("claim", O_CREAT | O_EXCL, 0600) >= 0)
        assert(shared++ == 0);
}

int main(int argc, char **argv) {
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    listener = socket(AF_INET, SOCK_STREAM, 0);
    assert(bind(listener, &address, sizeof address) == 0 && listen(listener, 1) == 0);
    assert(getsockname(listener, &address, &(socklen_t){sizeof address}) == 0);
    assert(mkfifo("fifo", 0600) == 0 && pipe(ends) == 0 && fcntl(ends[0], F_SETPIPE_SZ, 4096) == 4096);
    assert(write(ends[1], page, sizeof page) == sizeof page);
    const struct {
        const char *name;
        task one, other;
    } meetings[] = {
        {"port", serve, call},          {"close", serve, stop},
        {"fifo", read_fifo, write_fifo}, {"flock", add_under_lock, add_under_lock},
        {"rename", publish, subscribe}, {"exclusive", add_if_first, add_if_first},
        {"full", drain, overfill},
    };
    for (size_t i = 0; i < sizeof meetings / sizeof *meetings; i++)
        if (!strcmp(argv[1], meetings[i].name))
            concurrently(meetings[i].one, meetings[i].other);
}
