// Protections, MAP_FIXED and madvise take effect once there are threads too.
//
//@ searched: gcc | -- {remapped,recommitted,reopened,file_kept} | verified
//@ forward: gcc | --driver forward --sample 20 -- {remapped,recommitted,reopened,file_kept}
//@   | incomplete
//@ read-only: gcc | --driver {search,forward} -- read_only | bug crash at=WRITE
//@ closed-early: gcc | --driver {search,forward} -- closed_early | bug crash at=WRITE
//@ guard-page: gcc | --driver {search,forward} -- guard_page | bug crash at=WRITE
#include "kernel.h"
#include <sys/mman.h>

#define USABLE (PROT_READ | PROT_WRITE)
enum { SIZE = 1 << 16 };

static char *volatile memory;

static void map(void *address, size_t size, int protection) {
    memory = mmap(address, size, protection, MAP_PRIVATE | MAP_ANONYMOUS | (address ? MAP_FIXED : 0), -1, 0);
}

static void nothing(void) {}
static void start(size_t size, int protection) { concurrently(nothing), map(NULL, size, protection); }

static void write_fresh(void) {
    assert(!*memory);
    *memory = 1; // WRITE
}

static void remapped(void) {
    start(SIZE, USABLE), write_fresh(), munmap(memory, SIZE);
    map(memory, SIZE, USABLE), write_fresh();
}

static void recommitted(void) {
    start(16 * SIZE, PROT_NONE);
    map(memory, SIZE, USABLE), write_fresh();
    map(memory, SIZE, USABLE), write_fresh();
}

static void protect(void) { mprotect(memory, SIZE, PROT_READ); }
static void reopened(void) { start(SIZE, USABLE), protect(), mprotect(memory, SIZE, USABLE), concurrently(write_fresh); }

static void file_kept(void) {
    make_file("data", "kept");
    concurrently(nothing);
    char *view = mmap(NULL, 4, USABLE, MAP_SHARED, open("data", O_RDWR), 0);
    assert(!madvise(view, 4, MADV_DONTNEED) && *view == 'k' && holds("data", "kept"));
}

static void read_only(void) { start(SIZE, PROT_READ), write_fresh(); }
static void closed_early(void) { start(SIZE, USABLE), concurrently(write_fresh, protect); }
static void guard_page(void) { map(NULL, SIZE, USABLE), concurrently(protect), write_fresh(); }

int main(int argc, char **argv) {
    PICK(remapped);
    PICK(recommitted);
    PICK(reopened);
    PICK(file_kept);
    PICK(read_only);
    PICK(closed_early);
    PICK(guard_page);
    return 2;
}
