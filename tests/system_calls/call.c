// Makes the system call whose number is its argument. With every argument -1, it names no file,
// descriptor, process or signal.
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv) {
    syscall(atol(argv[1]), -1L, -1L, -1L, -1L, -1L, -1L);
    _exit(0);
}
