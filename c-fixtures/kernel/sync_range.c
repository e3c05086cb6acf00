// sync_file_range checks its descriptor, then its range and flags, then the kind of file, as in Linux.
//
//@ linux: {gcc,arm-gcc} | -- {main,thread} | verified executions=1
#include "kernel.h"

static void tests(void) {
    int all = SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER, ends[2];
    make_file("new", "text");
    int file = open("new", O_RDONLY);
    assert(sync_file_range(file, 0, 0, all) == 0 && reads(file, "text"));
    assert(sync_file_range(file, 1, INT64_MAX - 1, 0) == 0);
    assert(sync_file_range(open(".", O_RDONLY), 0, 0, all) == 0);
    assert(sync_file_range(open("/proc/self/stat", O_RDONLY), 0, 0, 0) == 0);
    fails(sync_file_range(file, 2, INT64_MAX - 1, 0), EINVAL);
    fails(sync_file_range(file, -1, 2, 0), EINVAL);
    fails(sync_file_range(file, 2, -1, 0), EINVAL);
    fails(sync_file_range(-1, 0, 0, ~all), EBADF);
    fails(sync_file_range(open("new", O_PATH), 0, 0, 0), EBADF);
    assert(pipe(ends) == 0);
    fails(sync_file_range(ends[1], 0, 0, ~all), EINVAL);
    fails(sync_file_range(ends[1], 0, 0, all), ESPIPE);
    fails(sync_file_range(open("/dev/null", O_WRONLY), 0, 0, all), ESPIPE);
    assert(unlink("new") == 0);
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
