// The environment does not show how the program was started, and the auxiliary vector follows it.
//
//@ own: {gcc,gcc -static,arm-gcc,arm-gcc -static} | | verified
#include "../fixture.h"
#include <elf.h>
#include <sys/auxv.h>

int main(int count, char **words, char **variables) {
    assert(!getenv("LD_PRELOAD") && !getenv("LD_BIND_NOW") && getenv("PATH"));
    while (*variables)
        assert(strlen(*variables++) < 8192);
    Elf64_auxv_t *entry = (Elf64_auxv_t *)(variables + 1);
    while (entry->a_type != AT_PAGESZ)
        assert(entry++->a_type != AT_NULL);
    assert(entry->a_un.a_val == getauxval(AT_PAGESZ));
}
