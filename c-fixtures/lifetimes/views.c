// All shared mappings of a file have one address, so a use of a part that one has given up is in doubt.
//
//@ doubtful: gcc {,-DLATE} | --driver search --races off -- {gone,stays,copied,racing,gone_and_read,half} | incomplete says='may go through a shared mapping'
//@ doubtful-arm: arm-gcc -DLATE | --driver search -- gone | incomplete says='may go through a shared mapping'
//@ sound: gcc {,-DLATE} | --driver search -- {both,other_half,mapped_again,read_and_mapped_again} | verified
//@ both-gone: gcc -DLATE | --driver search -- both_and_used | bug use-after-free
#include "../fixture.h"
#include <sys/mman.h>

#define PAGE 4096

static int file;
static char *first, *second;
static volatile char seen;
static volatile size_t length = 100;

static char *view(void) { return mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0); }
static void nothing(void) {}
static void use_first(void) { seen = *(volatile char *)first; }
static void unmap_first(void) { munmap(first, 2 * PAGE); }
static void unmap_second(void) { munmap(second, 2 * PAGE); }

static void use_file(void) {
    char byte = 0;
    assert(pwrite(file, "x", 1, 1) == 1 && pread(file, &byte, 1, 0) == 1 && byte == 7);
}

static void gone(void) { unmap_first(), use_first(); }
static void stays(void) { unmap_second(), concurrently(use_first); }
static void racing(void) { concurrently(use_first, unmap_first); }
static void half(void) { unmap_second(), view(), munmap(first, PAGE), use_first(); }
static void gone_and_read(void) { unmap_first(), unmap_second(), use_file(), use_first(); }

static void copied(void) {
    char copy[100];
    unmap_first();
    memcpy(copy, first, length);
    seen = copy[0];
}

static void both(void) { unmap_first(), use_file(), unmap_second(), concurrently(use_file); }
static void both_and_used(void) { unmap_first(), unmap_second(), use_first(); }
static void other_half(void) { munmap(first + PAGE, PAGE), concurrently(use_first); }
static void mapped_again(void) { unmap_first(), first = view(), concurrently(use_first); }
static void read_and_mapped_again(void) { both(), first = view(), use_first(); }

int main(int argc, char **argv) {
#ifdef LATE
    concurrently(nothing);
#endif
    file = memfd_create("pages", 0);
    assert(ftruncate(file, 2 * PAGE) == 0);
    first = view(), second = view();
    *first = 7;
    PICK(gone);
    PICK(stays);
    PICK(copied);
    PICK(racing);
    PICK(gone_and_read);
    PICK(half);
    PICK(both);
    PICK(both_and_used);
    PICK(other_half);
    PICK(mapped_again);
    PICK(read_and_mapped_again);
    return 2;
}
