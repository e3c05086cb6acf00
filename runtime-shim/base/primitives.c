/* What the compiler and the channel need before the shim has memory of its own. */
#include <sys/mman.h>

#include "runtime.h"

/* Without the attribute the compiler turns these loops into calls to themselves. */
#define PRIMITIVE __attribute__((used, optimize("no-tree-loop-distribute-patterns")))

PRIMITIVE void *memcpy(void *to, const void *from, size_t size)
{
	char *out = to;
	const char *in = from;
	for (; size >= 8; size -= 8, out += 8, in += 8)
		*(uint64_t *)out = *(const uint64_t *)in;
	while (size--)
		*out++ = *in++;
	return to;
}

PRIMITIVE void *memset(void *to, int byte, size_t size)
{
	char *out = to;
	for (; size >= 8; size -= 8, out += 8)
		*(uint64_t *)out = (uint8_t)byte * 0x0101010101010101ull;
	while (size--)
		*out++ = byte;
	return to;
}

bool are_equal(const void *one, const void *other, size_t size)
{
	for (const char *left = one, *right = other; size--;)
		if (*left++ != *right++)
			return false;
	return true;
}

bool map_fixed(uint64_t address, uint64_t size)
{
	int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED;
	return !failed(kernel(SYS_mmap, address, size, PROT_READ | PROT_WRITE, flags, -1));
}
