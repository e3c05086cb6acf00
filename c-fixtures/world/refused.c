// What cannot be checked is an error with the call's name and line, even in a rare schedule.
//
//@ socket: {gcc,arm-gcc} | -- socket | error says=socket at=SOCKET
//@ fork: {gcc,arm-gcc} | -- fork | error says=fork at=FORK
//@ exec: gcc | -- exec | error says=exec at=EXEC
//@ own-signal: gcc | -- raise | verified
//@ unknown: gcc | -- unknown | error says=9999 at=UNKNOWN
//@ none: gcc | -- none | verified
#include "../fixture.h"
#include <signal.h>
#include <sys/socket.h>

atomic_int stage;
const char *call;

static void ignore(int number) {}

static void advance(void) {
    stage = 1;
    stage = 2;
}

static void call_in_between(void) {
    if (stage != 1)
        return;
    if (!strcmp(call, "socket"))
        socket(AF_NETLINK, SOCK_RAW, 0); // SOCKET
    if (!strcmp(call, "fork") && fork() == 0) // FORK
        _exit(0);
    if (!strcmp(call, "exec"))
        execl("/bin/true", "true", NULL); // EXEC
    if (!strcmp(call, "raise"))
        raise(SIGUSR1);
    if (!strcmp(call, "unknown"))
        syscall(9999); // UNKNOWN
    compiler_barrier();
}

int main(int argc, char **argv) {
    call = argv[1];
    signal(SIGUSR1, ignore);
    concurrently(advance, call_in_between);
}
