/* Thread-specific data and the destructors of `thread_local` objects. glibc's own versions share a
 * table and take the loader's lock, which would make unrelated threads conflict. */
#include "access/access.h"
#include "heap/arenas.h"
#include "hooks.h"
#include "system/mappings.h"
#include "thread/upcalls.h"

/* A key is how often its slot has been used, the number of the thread that made it, then its slot there. */
#define KEYS_PER_THREAD 1024
#define SLOTS (MOST_THREADS * KEYS_PER_THREAD)
#define MOST_USES (INT32_MAX / SLOTS)
#define DESTRUCTOR_ROUNDS 4
#define MOST_SET ((TABLE_HELD - TABLE_KEYS) / 16)

/* It holds one more than the key that is using it, and then the destructor. */
static uint64_t slot_of(uint32_t key)
{
	return word_of(key % SLOTS / KEYS_PER_THREAD, TABLE_DESTRUCTORS) + key % KEYS_PER_THREAD * 16;
}

static bool exists(uint32_t key)
{
	return isa_can_read(slot_of(key)) && get(slot_of(key), 8) == key + 1ull;
}

static int make_key(uint64_t out, uint64_t destructor)
{
	for (uint32_t tries = 0; tries < KEYS_PER_THREAD; tries++) {
		uint32_t made = self->local.keys_made++;
		uint32_t key = made / KEYS_PER_THREAD % MOST_USES * SLOTS + self->id * KEYS_PER_THREAD + made % KEYS_PER_THREAD;
		if (made >= KEYS_PER_THREAD && get(slot_of(key), 8))
			continue;
		put(slot_of(key) + 8, 8, destructor);
		put(slot_of(key), 8, key + 1ull);
		put(out, 4, key);
		return 0;
	}
	return EAGAIN;
}

/* The thread's keys and values, in pairs. */
static uint64_t pair_at(uint32_t index)
{
	return word_of(self->id, TABLE_KEYS) + index * 16ull;
}

static uint64_t find_pair(uint32_t key)
{
	for (uint32_t i = 0; i < self->local.keys_set; i++)
		if (get(pair_at(i), 8) % SLOTS == key % SLOTS)
			return pair_at(i);
	return 0;
}

static int set_value(uint32_t key, uint64_t value)
{
	uint64_t pair = find_pair(key);
	if (!pair && self->local.keys_set == MOST_SET)
		return ENOMEM;
	if (!pair)
		pair = pair_at(self->local.keys_set++);
	put(pair, 8, key);
	put(pair + 8, 8, value);
	return 0;
}

static bool run_key_destructors(void)
{
	bool ran = false;
	for (uint32_t i = 0; i < self->local.keys_set; i++) {
		uint64_t value = get(pair_at(i) + 8, 8);
		uint32_t key = get(pair_at(i), 8);
		uint64_t destructor = value && exists(key) ? get(slot_of(key) + 8, 8) : 0;
		if (destructor) {
			put(pair_at(i) + 8, 8, 0);
			self->local.keys_destroyed++;
			upcalls.call(destructor, value, 0, 0);
			ran = true;
		}
	}
	return ran;
}

void run_destructors(bool with_keys)
{
	for (uint64_t entry; (entry = self->local.destructors);) {
		self->local.destructors = get(entry, 8);
		upcalls.call(get(entry + 8, 8), get(entry + 16, 8), 0, 0);
	}
	if (self->local.has_library_destructors) {
		self->local.wants_original = true;
		upcalls.call(settings->imports[IMPORT_THREAD_DESTRUCTORS], 0, 0, 0);
	}
	for (int round = 0; with_keys && round < DESTRUCTOR_ROUNDS && run_key_destructors(); round++) {
	}
}

static uint64_t carry_out(const Site *site)
{
	uint64_t first = argument(0), second = argument(1), entry;
	uint32_t key = first;
	switch (site->code) {
	case HOOK_KEY_CREATE:
		return make_key(first, second);
	case HOOK_KEY_DELETE:
		if (!exists(key))
			return EINVAL;
		put(slot_of(key), 8, 0);
		return 0;
	case HOOK_KEY_GET:
		entry = find_pair(key);
		return entry && get(entry, 8) == key ? get(entry + 8, 8) : 0;
	case HOOK_KEY_SET:
		return isa_can_read(slot_of(key)) && key <= INT32_MAX ? set_value(key, second) : EINVAL;
	case HOOK_THREAD_ATEXIT:
		entry = take_memory(24, 8, 0);
		put(entry, 8, self->local.destructors);
		put(entry + 8, 8, first);
		put(entry + 16, 8, second);
		self->local.destructors = entry;
		return 0;
	default:
		run_destructors(false);
		return 0;
	}
}

/* A library that can be unloaded has its destructors left to glibc, which keeps it loaded for them. */
bool key_hook(const Site *site, uint64_t *result)
{
	if (site->code == HOOK_THREAD_DESTRUCTORS && self->local.wants_original)
		return self->local.wants_original = false;
	bool is_glibcs = site->code == HOOK_THREAD_ATEXIT && is_loaded_late(argument(2)) &&
			 settings->imports[IMPORT_THREAD_DESTRUCTORS] && !control->keeps_old_events;
	self->local.has_library_destructors |= is_glibcs;
	*result = is_glibcs ? 0 : carry_out(site);
	return !is_glibcs;
}
