/* Locks, memory and text for the modelled kernel. */
#include <sys/mman.h>

#include "kernel.h"
#include "library/heap.h"

void hold_examined(struct update *update)
{
	if (this_task->held_count == LENGTH(this_task->held))
		refuse(REFUSE_AMOUNT, 0);
	settle(update, update->value | LOCKED);
	this_task->held[this_task->held_count++] = (struct held){(uint64_t *)update->address, update->value};
}

uint64_t hold(uint64_t *word)
{
	struct update update = examine((uint64_t)word, 8, ORDER_ACQUIRE, LABEL_INTERNAL);
	while (update.value & LOCKED)
		wait_for_change(&update);
	hold_examined(&update);
	return update.value;
}

uint64_t held_value(void)
{
	return this_task->held[this_task->held_count - 1].value;
}

void let_go_as(uint64_t value)
{
	struct held *held = &this_task->held[--this_task->held_count];
	uint64_t *word = held->word;
	*held = (struct held){0};
	PUBLISH(*word, value);
}

void let_go(void)
{
	let_go_as(held_value());
}

/* Never freed, so a call that races with a close cannot meet freed memory. */
void *new_state(uint64_t size)
{
	return (void *)take_memory(size, 8, 0);
}

uint64_t scratch(void)
{
	if (!this_task->scratch)
		this_task->scratch = take_memory(SCRATCH_SIZE, 64, 0);
	return this_task->scratch;
}

bool is_mapped(uint64_t address, uint64_t size)
{
	return !kernel(SYS_madvise, address & -PAGE_BYTES, size + address % PAGE_BYTES, MADV_NORMAL);
}

size_t length_of(const char *text)
{
	size_t length = 0;
	while (text[length])
		length++;
	return length;
}

bool starts_with(const char *text, const char *start)
{
	while (*start && *text == *start)
		text++, start++;
	return !*start;
}

bool is_same(const char *one, const char *other)
{
	while (*one && *one == *other)
		one++, other++;
	return *one == *other;
}

char *append(char *to, const char *text)
{
	while ((*to = *text++))
		to++;
	return to;
}

char *append_number(char *to, uint64_t number)
{
	if (number >= 10)
		to = append_number(to, number / 10);
	return append(to, (char[]){'0' + number % 10, 0});
}

int64_t number_in(const char *text)
{
	int64_t number = 0;
	if (!*text || (*text == '0' && text[1]))
		return -1;
	for (; *text; text++) {
		if (*text < '0' || *text > '9' || number > INT32_MAX)
			return -1;
		number = number * 10 + *text - '0';
	}
	return number > INT32_MAX ? -1 : number;
}
