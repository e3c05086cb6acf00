// Code that changes after it has run is never run stale. Forward runs follow it, and the search
// refuses it.
//
//@ searched: gcc | --driver search -- {in-place,mprotect} | error says=self-modifying
//@ sampled: {gcc,arm-gcc} | --max-executions 3 -- {in-place,mprotect} | incomplete executions=3 says='generated code'
//@ start-up: gcc -DAT_ONCE | -- {in-place,mprotect} | verified
//@ not-executable: gcc -DAT_ONCE | -- forgotten | bug crash
#include "../fixture.h"
#include <sys/mman.h>

unsigned char *code;
bool flips_protection, forgets;

static int run_returning(unsigned char value) {
    if (flips_protection)
        mprotect(code, 4096, PROT_READ | PROT_WRITE);
#ifdef __aarch64__
    // mov w0, value; ret
    memcpy(code, (uint32_t[]){0x52800000 | value << 5, 0xd65f03c0}, 8);
    __builtin___clear_cache((char *)code, (char *)code + 8);
#else
    // mov $value, %eax; ret
    memcpy(code, (unsigned char[]){0xb8, value, 0, 0, 0, 0xc3}, 6);
#endif
    if (flips_protection && !forgets)
        mprotect(code, 4096, PROT_READ | PROT_EXEC);
    return ((int (*)(void))code)();
}

static void patch(void) { assert(run_returning(1) == 1 && run_returning(2) == 2); }

int main(int argc, char **argv) {
    forgets = !strcmp(argv[1], "forgotten");
    flips_protection = strcmp(argv[1], "in-place");
    code = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
#ifdef AT_ONCE
    patch();
#else
    concurrently(patch);
#endif
}
