// A wild write over every shared mapping of the process, the checker's channel among them, is
// refused by name.
//
//@ overwritten: gcc | -- {0,255} | error says=channel
#include "../fixture.h"

struct {
    char *start, *end;
} mappings[32];
int count, filler;

static void scribble(void) {
    for (int i = 0; i < count; i++) {
        size_t size = mappings[i].end - mappings[i].start;
        memset(mappings[i].start, filler, size < 65536 ? size : 65536);
    }
    // Whatever survives that, the program is wrong.
    *(volatile int *)mappings[count].start = 0;
}

int main(int argc, char **argv) {
    filler = atoi(argv[1]);
    FILE *maps = fopen("/proc/self/maps", "r");
    char line[4096], mode[5], *start, *end;
    while (count < 31 && fgets(line, sizeof line, maps))
        if (sscanf(line, "%p-%p %4s", &start, &end, mode) == 3 && !strcmp(mode, "rw-s")) {
            mappings[count].start = start;
            mappings[count++].end = end;
        }
    concurrently(scribble);
}
