// Names are made, moved, linked and removed as in Linux, by every spelling of a path.
//
//@ linux: {gcc,arm-gcc} | file=real:disk -- {main,thread} | verified executions=1
#include "kernel.h"
#include <dirent.h>
#include <limits.h>

static int count_names(const char *path) {
    DIR *directory = opendir(path);
    int count = 0;
    while (readdir(directory))
        count++;
    closedir(directory);
    return count - 2;
}

static void directories(void) {
    char start[PATH_MAX], inside[PATH_MAX];
    assert(mkdir("a", 0755) == 0 && mkdir("a/b/", 0755) == 0);
    fails(mkdir("a", 0755), EEXIST);
    fails(mkdir("none/b", 0755), ENOENT);
    fails(mkdir("real/b", 0755), ENOTDIR);
    fails(rmdir("a"), ENOTEMPTY);
    fails(rmdir("a/b/."), EINVAL);
    fails(unlink("a"), EISDIR);
    fails(rename("a", "a/b/c"), EINVAL);
    fails(open("a", O_WRONLY), EISDIR);
    assert(getcwd(start, sizeof start) && chdir("a/b") == 0 && holds("../..//./real", "disk"));
    assert(rename("../../a", "../../moved") == 0);
    assert(!strcmp(getcwd(inside, sizeof inside) + strlen(start), "/moved/b"));
    assert(rmdir("../b") == 0 && !getcwd(inside, sizeof inside));
    fails(creat("orphan", 0644), ENOENT);
    assert(chdir(start) == 0 && rmdir("moved") == 0);
}

static void links(void) {
    struct stat one, other;
    char target[8];
    assert(symlink("real", "soft") == 0 && link("real", "hard") == 0 && symlink("loop", "loop") == 0);
    assert(readlink("soft", target, sizeof target) == 4 && holds("soft", "disk"));
    assert(stat("soft", &one) == 0 && stat("hard", &other) == 0);
    assert(one.st_ino == other.st_ino && one.st_nlink == 2);
    assert(lstat("soft", &one) == 0 && S_ISLNK(one.st_mode) && one.st_size == 4);
    fails(open("loop", O_RDONLY), ELOOP);
    fails(open("soft", O_RDONLY | O_NOFOLLOW), ELOOP);
    fails(open("soft/", O_RDONLY), ENOTDIR);
    fails(readlink("real", target, sizeof target), EINVAL);
    make_file("hard", "both");
    assert(holds("real", "both") && unlink("real") == 0 && holds("hard", "both"));
    fails(open("soft", O_RDONLY), ENOENT);
    fails(open("soft", O_CREAT | O_EXCL, 0644), EEXIST);
    make_file("soft", "through");
    assert(holds("real", "through"));
}

static void renames(void) {
    make_file("one", "1");
    make_file("two", "2");
    fails(renameat2(AT_FDCWD, "one", AT_FDCWD, "two", RENAME_NOREPLACE), EEXIST);
    assert(renameat2(AT_FDCWD, "one", AT_FDCWD, "two", RENAME_EXCHANGE) == 0 && holds("one", "2"));
    int replaced = open("two", O_RDONLY);
    assert(rename("one", "two") == 0 && holds("two", "2") && reads(replaced, "1"));
    fails(access("one", F_OK), ENOENT);
}

static void listings(void) {
    int before = count_names(".");
    assert(mkdir("many", 0755) == 0 && unlink("real") == 0 && unlink("hard") == 0);
    assert(count_names(".") == before - 1);
    int directory = open("many", O_RDONLY | O_DIRECTORY);
    for (int i = 0; i < 1500; i++) {
        char name[32];
        sprintf(name, "file-number-%d", i);
        assert(close(openat(directory, name, O_CREAT | O_WRONLY, 0644)) == 0);
    }
    assert(count_names("many") == 1500);
}

static void tests(void) {
    directories();
    links();
    renames();
    listings();
}

int main(int argc, char **argv) { return run_tests(argc, argv, tests); }
