/* The shim: the part of moca-run inside the checked process.
 *
 * Rules for all of its code:
 * - It uses no C library, no TLS, no vector registers and no pointers in static data, so that it
 *   can be mapped into any process and leaves the program's state alone.
 * - A thread is a function of the values that its events receive. Whatever else it remembers is in
 *   `struct local` or in memory reached through access.h; both are reset and hashed with it.
 * - Its layers (layers.rs) and its files call one way. The exceptions are in thread/upcalls.h.
 * - State that lasts across runs may only grow, and must not depend on the order of runs. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/syscall.h>

#include "channel.h"
#include "isa.h"

typedef unsigned __int128 value_t;

#define CHANNEL(type, offset) ((type *)(CHANNEL_BASE + (offset)))
#define control CHANNEL(Control, CONTROL_AT)
#define context CHANNEL(Context, CONTEXT_AT)
#define settings (&control->config)
#define guest (&context->machine)

#define BIT(number) (1ull << (number))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define ROUND_UP(value, unit) (((value) + (unit) - 1) & -(uint64_t)(unit))
#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define NORETURN __attribute__((noreturn))

#define PAGE_BYTES 4096

/* A broken invariant ends the check with an error. A thread may be running on guessed values that do
 * not fit together, so none may rest on what shared memory holds. */
#define ASSERT(condition) ASSERT_AT(condition, __FILE__ ": " #condition)
#define ASSERT_AT(condition, text) (__builtin_expect(!(condition), 0) ? fail_assertion(text, sizeof text - 1) : (void)0)

_Static_assert(ORDER_PLAIN < ORDER_RELAXED && ORDER_RELAXED == 1, "`> ORDER_RELAXED` means an order");
_Static_assert(LINE == 64, "a mask has a bit for each byte of a line");

/* The largest page size of any supported kernel. */
#define BIG_PAGE 0x10000ull

#define kernel(...) kernel_(__VA_ARGS__, 0, 0, 0, 0, 0, 0)
#define kernel_(number, a, b, c, d, e, f, ...) \
	isa_syscall(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

static inline bool failed(long result)
{
	return (unsigned long)result >= -4095ul;
}

static inline uint64_t truncated(uint64_t value, uint32_t size)
{
	return size >= 8 ? value : value & (BIT(size * 8) - 1);
}

/* The widest aligned piece at an address, of up to 8 bytes. */
static inline uint32_t piece_at(uint64_t address, uint64_t size)
{
	uint32_t piece = (address | 8) & -(address | 8);
	while (piece > size)
		piece /= 2;
	return piece;
}

static inline uint64_t mix(uint64_t hash, uint64_t word)
{
	value_t product = (value_t)(hash ^ word ^ 0x2d358dccaa6c78a5) * 0x9e3779b97f4a7c15;
	return (uint64_t)product ^ (uint64_t)(product >> 64) ^ (hash << 23 | hash >> 41);
}

static inline value_t from_words(const uint64_t words[2])
{
	return (value_t)words[1] << 64 | words[0];
}

static inline void to_words(uint64_t words[2], value_t value)
{
	words[0] = value;
	words[1] = value >> 64;
}

/* primitives.c */
void *memcpy(void *to, const void *from, size_t size);
void *memset(void *to, int byte, size_t size);
bool are_equal(const void *one, const void *other, size_t size);
bool map_fixed(uint64_t address, uint64_t size);

/* Expands the low 8 bits of a mask to bytes. */
static inline uint64_t byte_mask(uint64_t bits)
{
	uint64_t spread = ((bits & 0xff) * 0x0101010101010101) & 0x8040201008040201;
	return (((spread + 0x7f7f7f7f7f7f7f7f) >> 7) & 0x0101010101010101) * 0xff;
}

static inline value_t peek(uint64_t address, uint32_t size)
{
	value_t value = 0;
	if (size == 4)
		return *(const uint32_t *)address;
	if (size == 8)
		return *(const uint64_t *)address;
	memcpy(&value, (const void *)address, size);
	return value;
}

/* Memory that is never written may be read-only, and then holds the value already. */
static inline void poke(uint64_t address, uint32_t size, value_t value)
{
	if (peek(address, size) != value)
		memcpy((void *)address, &value, size);
}

/* memory.c: the shim's own memory. */
void *allocate(size_t size);
/* The same for a large table of which few pages get used. */
void *reserve_sparse(size_t size);
bool is_checker_memory(uint64_t address);
uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t size);
extern uint64_t allocated_bytes;

struct map {
	struct map_entry {
		uint64_t key, value;
	} *entries;
	uint64_t count, capacity;
};
/* Keys and values are never 0; an absent key has the value 0. */
uint64_t map_get(const struct map *map, uint64_t key);
void map_put(struct map *map, uint64_t key, uint64_t value);

/* channel.c: talking to the controller. */
void open_channel(void);
uint32_t reply(uint32_t message);
uint64_t ask(uint32_t question, uint64_t first, uint64_t second);
NORETURN void broken(uint64_t reason, uint64_t address);
NORETURN void fail_assertion(const char *text, size_t size);
void rewind_inbox(void);
Item take_item(void);
Record *add_record(uint32_t reads, uint32_t text);
SharedLine *add_shared_line(void);
