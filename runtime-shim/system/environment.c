/* Takes the variables that only served to start the program (tracer/launch.rs) out of its environment. */
#include <elf.h>

#include "base/text.h"
#include "kernel.h"

#define PADDING "MOCA_RUN_PAD="
#define PRELOAD "LD_PRELOAD="

/* The loader has read the list, whose first item is the shim. Says whether it has others. */
static bool drop_shim(char *list)
{
	const char *rest = list;
	while (*rest && *rest++ != ':')
		continue;
	append(list, rest);
	return *list;
}

static bool is_ours(char *variable, bool is_preloaded)
{
	if (is_preloaded && starts_with(variable, PRELOAD))
		return !drop_shim(variable + length_of(PRELOAD));
	return starts_with(variable, PADDING) || is_same(variable, "MOCA_RUN_EVEN=") || is_same(variable, "LD_BIND_NOW=moca-run");
}

/* The auxiliary vector follows the list, and the loader knows its address. So the gap is filled with
 * entries of it that mean nothing, and if it is odd, one variable stays with no value. */
static void remove_ours(char **list, bool is_preloaded)
{
	char **kept = list, **next = list, *padding = NULL;
	for (; *next; next++) {
		padding = starts_with(*next, PADDING) ? *next : padding;
		if (!is_ours(*next, is_preloaded))
			*kept++ = *next;
	}
	if ((next - kept) % 2 && padding) {
		padding[length_of(PADDING)] = 0;
		*kept++ = padding;
	}
	for (*kept = NULL; kept < next;)
		*++kept = (char *)AT_IGNORE;
}

void hide_own_variables(bool is_preloaded)
{
	uint64_t *start = (uint64_t *)guest->general[STACK_POINTER];
	if (is_preloaded) {
		/* glibc gives an initialiser the arguments of `main`. Other loaders may give nothing. */
		uint64_t count = (uint32_t)guest->general[isa_argument_register(0)];
		uint64_t arguments = guest->general[isa_argument_register(1)];
		if (guest->general[isa_argument_register(2)] != arguments + 8 * (count + 1))
			return;
		start = (uint64_t *)arguments - 1;
	}
	remove_ours((char **)(start + *start + 2), is_preloaded);
}
