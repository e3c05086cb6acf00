// What threads do to files shows to the program and never reaches the disk, which the harness
// checks after every run.
//
//@ append: {gcc,arm-gcc} | file=data:old -- append | verified outcomes=oldab,oldba
//@ opened-early: gcc | file=data:old -- early | verified outcomes=oldab,oldba
//@ truncate: gcc | file=data:old -- truncate | verified outcomes=a,b
//@ create: gcc | -- append | verified outcomes=ab,ba
//@ remove: gcc | file=data:old -- {unlink,rename} | verified outcomes=
#include "../fixture.h"
#include <fcntl.h>

pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
const char *action;
int early = -1;

static void put(const char *letter) {
    pthread_mutex_lock(&mutex);
    int mode = strcmp(action, "truncate") ? O_APPEND : O_TRUNC;
    int file = early >= 0 ? early : open("data", O_WRONLY | O_CREAT | mode, 0600);
    assert(write(file, letter, 1) == 1);
    if (file != early)
        close(file);
    if (!strcmp(action, "unlink"))
        assert(unlink("data") == 0);
    if (!strcmp(action, "rename"))
        assert(rename("data", "moved") == 0);
    pthread_mutex_unlock(&mutex);
}

static void first(void) { put("a"); }
static void second(void) { put("b"); }

int main(int argc, char **argv) {
    action = argv[1];
    if (!strcmp(action, "early"))
        early = open("data", O_WRONLY | O_APPEND);
    concurrently(first, second);
    char text[16] = "";
    if (read(open("data", O_RDONLY), text, sizeof text - 1) > 0)
        puts(text);
}
