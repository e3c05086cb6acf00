// One thread unmaps, moves or discards memory that another may still use.
//
//@ unmapped: {gcc,arm-gcc} | --driver search --races off -- {anonymous,read_only_file,shared_file,shared_memory,vast,made_later,made_read_only}
//@   | bug use-after-free
//@ unmapped-forward: gcc | --timeout 20 --driver forward --races off -- {anonymous,read_only_file,vast,made_later,made_read_only,moved,shrunk}
//@   | bug crash
//@ shared-forward: gcc | --timeout 20 --driver forward --races off -- {shared_file,shared_memory} | bug use-after-free
//@ shared-gone: gcc | --timeout 20 --driver {search,forward} --races off -- {vast_file,gone_before_threads} | bug use-after-free
//@ gone-at-once: gcc | -- gone_and_used | bug crash
//@ shared-back: {gcc,arm-gcc} | --driver search -- {vast_file_mapped_again,mapped_again_after_threads} | verified
//@ resized: gcc | --races off -- {moved,shrunk} | bug crash
//@ discarded: {gcc,arm-gcc} | --driver search --races off -- {dropped,given_back,mapped_over,dropped_later} | bug assertion
//@ sound: {gcc,arm-gcc} | --driver search -- {other_page,mapped_again,written_after_giving_back,file_mapped_again} | verified
//@ sound-forward: gcc | --driver forward --sample 20 -- {other_page,mapped_again,written_after_giving_back,file_mapped_again} | incomplete
#include "../fixture.h"
#include <fcntl.h>
#include <sys/mman.h>

#define PAGE 4096
#define BOTH (PROT_READ | PROT_WRITE)

static volatile char *memory, seen;

static void nothing(void) {}
static void use(void) { seen = *memory; } // READ
static char *map(size_t size) { return mmap(NULL, size, BOTH, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0); }

static char *map_own_file(int flags) {
    return mmap(NULL, PAGE, PROT_READ, flags, open("/proc/self/exe", O_RDONLY), 0);
}

static void unmap_in_use(char *start, size_t size) {
    memory = start + size - 1;
    pthread_t thread = spawn(use);
    munmap(start, size);
    pthread_join(thread, NULL);
}

static void anonymous(void) { unmap_in_use(map(PAGE), PAGE); }
static void read_only_file(void) { unmap_in_use(map_own_file(MAP_PRIVATE), PAGE); }
static void shared_file(void) { unmap_in_use(map_own_file(MAP_SHARED), PAGE); }
static void vast(void) { unmap_in_use(map(1 << 30), 1 << 30); }
static void made_later(void) { concurrently(nothing), read_only_file(); }

static int new_file(void) {
    int file = memfd_create("pages", 0);
    assert(ftruncate(file, PAGE) == 0);
    return file;
}

static char *view_of(int file) { return mmap(NULL, PAGE, BOTH, MAP_SHARED, file, 0); }
static void shared_memory(void) { unmap_in_use(view_of(new_file()), PAGE); }

static void made_read_only(void) {
    char *page = map(PAGE);
    mprotect(page, PAGE, PROT_READ);
    unmap_in_use(page, PAGE);
}

static void resize_in_use(size_t size) {
    char *pages = map(3 * PAGE);
    memory = pages + PAGE;
    pthread_t thread = spawn(use);
    // The third page keeps it from growing in place.
    assert(mremap(pages, 2 * PAGE, size, MREMAP_MAYMOVE) != MAP_FAILED);
    pthread_join(thread, NULL);
}
static void moved(void) { resize_in_use(9 * PAGE); }
static void shrunk(void) { resize_in_use(PAGE); }

static void write_and_read(void) {
    *memory = 1;
    assert(*memory == 1); // KEPT
}

static void advise_in_use(int advice) {
    memory = map(PAGE);
    pthread_t thread = spawn(write_and_read);
    madvise((void *)memory, PAGE, advice);
    pthread_join(thread, NULL);
}
static void dropped(void) { advise_in_use(MADV_DONTNEED); }
static void given_back(void) { advise_in_use(MADV_FREE); }
static void dropped_later(void) { concurrently(nothing), dropped(); }

static void map_over(void) {
    mmap((void *)memory, PAGE, BOTH, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
}
static void mapped_over(void) { memory = map(PAGE), concurrently(write_and_read, map_over); }

static void unmap_next(void) { munmap((char *)memory + PAGE, PAGE); }
static void other_page(void) { memory = map(2 * PAGE), concurrently(write_and_read, unmap_next); }

static void mapped_again(void) {
    for (int i = 0; i < 2; i++) {
        memory = map(PAGE);
        assert(*memory == 0);
        concurrently(write_and_read);
        munmap((void *)memory, PAGE);
    }
}

static void file_mapped_again(void) {
    int file = new_file();
    for (int i = 0; i < 2; i++) {
        memory = view_of(file);
        assert(*memory == i);
        concurrently(write_and_read);
        munmap((void *)memory, PAGE);
    }
}

#define VAST (64 << 20)

static char *vast_view_of(int file) {
    assert(ftruncate(file, VAST) == 0);
    return mmap(NULL, VAST, BOTH, MAP_SHARED, file, 0);
}
static void vast_file(void) { unmap_in_use(vast_view_of(new_file()), VAST); }

static void vast_file_mapped_again(void) {
    int file = new_file();
    for (int i = 0; i < 2; i++) {
        memory = vast_view_of(file);
        assert(*memory == i);
        concurrently(write_and_read);
        munmap((void *)memory, VAST);
    }
}

static int map_and_unmap(void) {
    int file = new_file();
    for (int i = 0; i < 2; i++) {
        memory = view_of(file);
        ++*memory;
        munmap((void *)memory, PAGE);
    }
    return file;
}
static void gone_and_used(void) { map_and_unmap(), use(); }
static void gone_before_threads(void) { map_and_unmap(), concurrently(use); }

static void mapped_again_after_threads(void) {
    int file = map_and_unmap();
    concurrently(nothing);
    memory = view_of(file);
    assert(*memory == 2);
    concurrently(write_and_read);
}

static void written_after_giving_back(void) {
    memory = map(PAGE);
    concurrently(write_and_read);
    madvise((void *)memory, PAGE, MADV_FREE);
    concurrently(write_and_read);
}

int main(int argc, char **argv) {
    PICK(anonymous);
    PICK(read_only_file);
    PICK(shared_file);
    PICK(shared_memory);
    PICK(vast);
    PICK(made_later);
    PICK(made_read_only);
    PICK(moved);
    PICK(shrunk);
    PICK(dropped);
    PICK(given_back);
    PICK(dropped_later);
    PICK(mapped_over);
    PICK(other_page);
    PICK(mapped_again);
    PICK(file_mapped_again);
    PICK(written_after_giving_back);
    PICK(vast_file);
    PICK(vast_file_mapped_again);
    PICK(gone_and_used);
    PICK(gone_before_threads);
    PICK(mapped_again_after_threads);
    return 2;
}
