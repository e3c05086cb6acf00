/* Words that belong to an address, but are not in the program's memory. */
#include "side_words.h"

#include "access/access.h"
#include "thread/endings.h"

uint64_t side_word(uint64_t address, enum side side)
{
	static struct map owners;
	uint64_t key = address << 3 | side | BIT(63);
	for (uint64_t slot = mix(0, key);; slot++) {
		uint64_t word = WORLD_SIDE_WORDS + slot % SIDE_WORDS * 8, owner = map_get(&owners, word);
		if (owners.count >= SIDE_WORDS / 2)
			halt(CAUSE_MEMORY, 0);
		if (!owner)
			map_put(&owners, word, key);
		if (!owner || owner == key)
			return word;
	}
}

void take_lock(uint64_t word)
{
	struct update lock = examine(word, 8, ORDER_ACQUIRE, LABEL_INTERNAL);
	while (lock.value)
		wait_for_change(&lock);
	settle(&lock, 1);
}
