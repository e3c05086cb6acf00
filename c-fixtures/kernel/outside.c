// What would reach outside the program, or show the real process, is refused with the reason.
//
//@ port: {gcc,arm-gcc} | -- port | error says=connect says=outside at=PORT
//@ process: gcc | -- process | error says=kill says=outside at=PROCESS
//@ memory: gcc | -- memory | error says=/proc at=MEMORY
//@ command: gcc | -- command | error says=fcntl says=0x400 at=COMMAND
#include "kernel.h"
#include <netinet/in.h>
#include <sys/socket.h>

int main(int argc, char **argv) {
    // Nothing can listen on port 0, and signal 0 is never sent.
    struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
    if (!strcmp(argv[1], "port"))
        connect(socket(AF_INET, SOCK_STREAM, 0), &address, sizeof address); // PORT
    if (!strcmp(argv[1], "process"))
        kill(getppid(), 0); // PROCESS
    if (!strcmp(argv[1], "memory"))
        open("/proc/self/smaps", O_RDONLY); // MEMORY
    if (!strcmp(argv[1], "command"))
        fcntl(0, F_SETLEASE, F_UNLCK); // COMMAND
    compiler_barrier();
}
