// A library is closed while a thread may still run its code or read its data.
//
//@ code: gcc +library | --driver search --races off -- {running,opened_late,called_after} | bug crash
//@ data: gcc +library | --driver search --races off -- {called,read_from,key_destructor} | bug use-after-free
//@ forward: gcc +library | --timeout 20 --driver forward --races off -- {called,read_from,running,opened_late,called_after,key_destructor}
//@   | bug crash
//@ arm: arm-gcc +library | --driver search --races off -- {called,running} | bug crash
//@ sound: {gcc,arm-gcc} +library | --driver search -- {joined_first,still_open,opened_again} | verified
//@ sound-forward: gcc +library | --driver forward --sample 10 -- {joined_first,still_open,opened_again} | incomplete
#include "../fixture.h"

#ifdef LIBRARY

int calls;
const char name[] = "plug-in";

int count(void) { return ++calls; }

void serve(atomic_int *stage) {
    *stage = 1;
    while (*stage == 1) {}
}

#else
#include <dlfcn.h>

static void *library, *symbol;
static atomic_int stage;
static volatile int seen;

static void open_for(const char *name) {
    library = dlopen("libfixture.so", RTLD_NOW);
    symbol = dlsym(library, name);
    assert(symbol);
}

static void nothing(void) {}
static void call(void) { seen = ((int (*)(void))symbol)(); }
static void read_name(void) { seen = *(char *)symbol; }
static void close_library(void) { dlclose(library); }

static void called(void) { open_for("count"), concurrently(call, close_library); }
static void read_from(void) { open_for("name"), concurrently(read_name, close_library); }
static void opened_late(void) { concurrently(nothing), called(); }
static void called_after(void) { open_for("count"), concurrently(call), close_library(), call(); }

static void serve(void) { ((void (*)(atomic_int *))symbol)(&stage); }
static void running(void) {
    open_for("serve");
    pthread_t thread = spawn(serve);
    while (stage != 1) {}
    stage = 2;
    close_library();
    pthread_join(thread, NULL);
}

static pthread_key_t key;
static void set_key(void) { pthread_setspecific(key, &key); }
static void key_destructor(void) {
    open_for("count");
    pthread_key_create(&key, symbol);
    concurrently(set_key, close_library);
}

static void joined_first(void) { open_for("count"), concurrently(call), close_library(); }
static void still_open(void) { open_for("count"), called(); }

static void opened_again(void) {
    for (int i = 0; i < 3; i++) {
        joined_first();
        assert(seen == 1);
    }
}

int main(int argc, char **argv) {
    PICK(called);
    PICK(read_from);
    PICK(opened_late);
    PICK(called_after);
    PICK(running);
    PICK(key_destructor);
    PICK(joined_first);
    PICK(still_open);
    PICK(opened_again);
    return 2;
}

#endif
