// Before the first thread, exec leads to the program that is checked.
//
//@ itself: gcc | -- itself | bug assertion at=CHECK
//@ env: gcc | -- env | bug assertion at=CHECK
//@ shell: gcc | -- shell | bug assertion at=CHECK
//@ redirected: gcc | -- redirected | error says=inherit
#include "../fixture.h"

static atomic_int counter;

static void add(void) { counter = counter + 1; }

int main(int argc, char **argv) {
    if (argc == 1) {
        assert(!strcmp(getenv("GREETING"), "a b") && !access("usr", F_OK));
        concurrently(add, add);
        assert(counter == 2); // CHECK
        return 0;
    }
    assert(execl("/missing", "", NULL) == -1 && errno == ENOENT && !chdir("/"));
    if (!strcmp(argv[1], "env"))
        execlp("env", "env", "GREETING=a b", argv[0], NULL);
    if (!strcmp(argv[1], "shell"))
        execl("/bin/sh", "sh", "-c", "export GREETING='a b'; exec \"$0\"", argv[0], NULL);
    if (!strcmp(argv[1], "redirected"))
        dup2(1, 2);
    execle(argv[0], "other", NULL, (char *[]){"GREETING=a b", NULL});
}
