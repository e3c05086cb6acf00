// The C library writes one buffer of the program's for two threads, or a buffer of each thread's own.
//
//@ shared: gcc | --driver {search,forward} --timeout 60 -- {sprintf,qsort,fgets,fread,read,strtol,rand_r,gmtime_r} shared
//@   | bug data-race
//@ places: {gcc -static,arm-gcc} | -- sprintf {shared,heap} | bug data-race at=SPRINTF
//@ own: {gcc,gcc -static,arm-gcc} | --races strict -- {sprintf,qsort,fgets} own | verified
#include "../fixture.h"
#include <fcntl.h>
#include <time.h>

static union buffer {
    char text[64], *end;
    int numbers[3];
    unsigned seed;
    struct tm time;
} global = {.numbers = {3, 2, 1}}, *shared;
static const char *call;

static int compare(const void *one, const void *other) { return 1; }

static void work(void) {
    union buffer own = {.numbers = {3, 2, 1}}, *buffer = shared ? shared : &own;
    if (!strcmp(call, "sprintf"))
        assert(sprintf(buffer->text, "%c", call[0]) == 1); // SPRINTF
    if (!strcmp(call, "qsort"))
        qsort(buffer->numbers, 3, sizeof(int), compare);
    if (!strcmp(call, "fgets"))
        assert(fgets(buffer->text, 2, fmemopen("ab", 2, "r")));
    if (!strcmp(call, "fread"))
        assert(fread(buffer->text, 2, 1, fopen("/dev/zero", "r")));
    if (!strcmp(call, "read"))
        assert(read(open("/dev/zero", O_RDONLY), buffer->text, 2));
    if (!strcmp(call, "strtol"))
        assert(strtol("12", &buffer->end, 10) == 12);
    if (!strcmp(call, "rand_r"))
        assert(rand_r(&buffer->seed) >= 0);
    if (!strcmp(call, "gmtime_r"))
        assert(gmtime_r(&(time_t){1}, &buffer->time));
}

int main(int count, char **words) {
    call = words[1];
    shared = !strcmp(words[2], "shared") ? &global : !strcmp(words[2], "heap") ? malloc(sizeof global) : NULL;
    concurrently(work, work);
}
