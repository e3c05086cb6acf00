/* The shim's own memory: an arena that only grows, and a hash map on it. */
#include <sys/mman.h>

#include "runtime.h"

#define ARENA_STEP (1ull << 22)
#define SPARSE_BASE (RUNTIME_BASE + (WORLD_BASE - RUNTIME_BASE) / 2)

extern const char __bss_start[] __attribute__((visibility("hidden")));
extern const char _end[] __attribute__((visibility("hidden")));

uint64_t allocated_bytes;
static uint64_t mapped_bytes, sparse_bytes;

/* Zeroed, and aligned to 16 bytes or, if large, to 64. */
void *allocate(size_t size)
{
	uint64_t start = ROUND_UP(allocated_bytes, size >= 512 ? 64 : 16);
	allocated_bytes = start + size;
	if (allocated_bytes > mapped_bytes) {
		uint64_t more = ROUND_UP(allocated_bytes - mapped_bytes, ARENA_STEP);
		bool allowed = !settings->memory_limit || allocated_bytes <= settings->memory_limit + ARENA_STEP;
		while (!allowed || !map_fixed(RUNTIME_BASE + mapped_bytes, more))
			reply(REPLY_OUT_OF_MEMORY);
		mapped_bytes += more;
	}
	return (void *)(RUNTIME_BASE + start);
}

void *reserve_sparse(size_t size)
{
	uint64_t start = SPARSE_BASE + sparse_bytes;
	size = ROUND_UP(size, BIG_PAGE);
	sparse_bytes += size;
	while (!map_fixed(start, size))
		reply(REPLY_OUT_OF_MEMORY);
	kernel(SYS_madvise, start, size, MADV_NOHUGEPAGE);
	return (void *)start;
}

bool is_checker_memory(uint64_t address)
{
	return address - CHANNEL_BASE < CHANNEL_SIZE || address - RUNTIME_BASE < WORLD_BASE - RUNTIME_BASE ||
	       (address >= ROUND_UP((uint64_t)__bss_start, 64) && address < (uint64_t)_end);
}

uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t size)
{
	const char *at = bytes;
	for (; size >= 8; size -= 8, at += 8)
		hash = mix(hash, *(const uint64_t *)at);
	while (size--)
		hash = mix(hash, (uint8_t)*at++);
	return hash;
}

static struct map_entry *map_find(const struct map *map, uint64_t key)
{
	uint64_t at = key * 0x9e3779b97f4a7c15 >> 32;
	for (;; at++) {
		struct map_entry *entry = &map->entries[at & (map->capacity - 1)];
		if (entry->key == key || !entry->key)
			return entry;
	}
}

uint64_t map_get(const struct map *map, uint64_t key)
{
	return map->capacity ? map_find(map, key)->value : 0;
}

void map_put(struct map *map, uint64_t key, uint64_t value)
{
	if (map->count * 2 >= map->capacity) {
		struct map old = *map;
		map->capacity = MAX(256, old.capacity * 4);
		map->entries = allocate(map->capacity * sizeof *map->entries);
		for (uint64_t i = 0; i < old.capacity; i++)
			if (old.entries[i].key)
				*map_find(map, old.entries[i].key) = old.entries[i];
	}
	struct map_entry *entry = map_find(map, key);
	map->count += !entry->key;
	*entry = (struct map_entry){key, value};
}
