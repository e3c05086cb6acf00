/* The string functions, touching the bytes that C says they touch. glibc's own versions read whole
 * vectors beyond those, which would look like races and uses of freed memory. */
#include "access/access.h"
#include "events/touches.h"
#include "hooks.h"

#define UNBOUNDED UINT64_MAX

/* 1, or 4 for wide strings. */
static uint32_t width(void)
{
	return self->site->size;
}

static uint32_t at(uint64_t text, uint64_t index)
{
	context->fuel--;
	if (width() == 1 && directly_readable(text + index) && is_direct(text + index, 1, false))
		return ((const uint8_t *)text)[index];
	return load(text + index * width(), width(), PLAINLY, NULL);
}

/* How many bytes at an index can be looked at with no event; `skip` then says how many were. */
static uint64_t open_run(uint64_t text, uint64_t index, uint64_t most)
{
	return width() == 1 ? MIN(directly_readable(text + index), most - index) : 0;
}

static void skip(uint64_t address, uint64_t count)
{
	context->fuel -= count;
	if (count && runs_forward)
		is_direct(address, count, false);
}

/* glibc writes long ranges with string instructions, or with vectors in an order of its own. */
static struct how storing(uint64_t count)
{
	return count * width() > LINE ? unordered(PLAINLY) : PLAINLY;
}

static void copy(uint64_t to, uint64_t from, uint64_t count)
{
	move_bytes(to, from, count * width(), storing(count), PLAINLY);
	end_unordered();
}

static void fill(uint64_t to, uint32_t unit, uint64_t count)
{
	if (width() == 1 || !unit)
		fill_bytes(to, unit, count * width(), storing(count));
	else
		for (uint64_t i = 0; i < count; i++)
			store(to + i * width(), width(), unit, storing(count), (struct taint){0});
	end_unordered();
}

/* The index of the first unit that is `wanted` or, in a string, the end. */
static uint64_t find(uint64_t text, uint32_t wanted, uint64_t most, bool is_string, bool *found)
{
	for (uint64_t i = 0; i < most; i++) {
		const uint8_t *bytes = (const uint8_t *)text + i;
		uint64_t open = open_run(text, i, most), passed = 0;
		while (passed + 1 < open && bytes[passed] != wanted && (bytes[passed] || !is_string))
			passed++;
		skip(text + i, passed);
		uint32_t unit = at(text, i += passed);
		if ((*found = unit == wanted) || (is_string && !unit))
			return i;
	}
	*found = false;
	return most;
}

static uint64_t length_of(uint64_t text, uint64_t most)
{
	return find(text, 0, most, true, &(bool){0});
}

/* Copies up to `most` units and no terminator; returns how many. Each is read once. */
static uint64_t copy_string(uint64_t to, uint64_t from, uint64_t most)
{
	uint64_t count = 0;
	for (uint32_t unit; count < most && (unit = at(from, count)); count++)
		store(to + count * width(), width(), unit, PLAINLY, (struct taint){0});
	return count;
}

static uint64_t terminate(uint64_t text, uint64_t length, uint64_t zeros)
{
	fill(text + length * width(), 0, zeros);
	return text + length * width();
}

static uint32_t lower_case(uint32_t unit)
{
	return unit - 'A' < 26 ? unit + 'a' - 'A' : unit;
}

static int64_t compare(uint64_t one, uint64_t other, uint64_t most, bool is_string, bool ignores_case)
{
	for (uint64_t i = 0; i < most; i++) {
		const uint8_t *these = (const uint8_t *)one + i, *those = (const uint8_t *)other + i;
		uint64_t open = MIN(open_run(one, i, most), open_run(other, i, most)), passed = 0;
		while (passed + 1 < open && these[passed] == those[passed] && (these[passed] || !is_string))
			passed++;
		skip(one + i, passed);
		skip(other + i, passed);
		i += passed;
		int32_t left = at(one, i), right = at(other, i);
		if (ignores_case) {
			left = lower_case(left);
			right = lower_case(right);
		}
		if (left != right)
			return width() == 1 ? left - right : left < right ? -1 : 1;
		if (is_string && !left)
			break;
	}
	return 0;
}

static uint64_t find_last(uint64_t text, uint32_t wanted)
{
	uint64_t last = 0;
	for (uint64_t i = 0;; i++) {
		uint32_t unit = at(text, i);
		last = unit == wanted ? text + i * width() : last;
		if (!unit)
			return last;
	}
}

static uint64_t find_backwards(uint64_t bytes, uint32_t wanted, uint64_t count)
{
	while (count--)
		if (at(bytes, count) == wanted)
			return bytes + count;
	return 0;
}

/* The length of the prefix whose bytes are all in a set, or all outside it. */
static uint64_t span(uint64_t text, uint64_t set, bool inside, bool *at_end)
{
	uint64_t members[4] = {0}, length = 0;
	for (uint32_t unit, i = 0; (unit = at(set, i)); i++)
		members[unit / 64] |= BIT(unit % 64);
	for (uint32_t unit; !(*at_end = !(unit = at(text, length))); length++)
		if ((members[unit / 64] >> unit % 64 & 1) != inside)
			break;
	return length;
}

static uint64_t find_string(uint64_t text, uint64_t wanted)
{
	for (;; text++) {
		for (uint64_t i = 0;; i++) {
			uint32_t needed = at(wanted, i), unit = needed ? at(text, i) : 0;
			if (!needed || !unit)
				return needed ? 0 : text;
			if (unit != needed)
				break;
		}
	}
}

static uint64_t search(uint32_t hook, uint64_t text, uint64_t second, uint64_t count)
{
	uint32_t unit = width() == 1 ? (uint8_t)second : (uint32_t)second;
	bool found;
	switch (hook) {
	case HOOK_MEMRCHR:
		return find_backwards(text, unit, count);
	case HOOK_STRRCHR:
		return find_last(text, unit);
	case HOOK_STRSPN:
	case HOOK_STRCSPN:
		return span(text, second, hook == HOOK_STRSPN, &found);
	case HOOK_STRPBRK:
		text += span(text, second, false, &found);
		return found ? 0 : text;
	case HOOK_STRSTR:
		return find_string(text, second);
	default: {
		bool is_string = hook == HOOK_STRCHR || hook == HOOK_STRCHRNUL;
		text += find(text, unit, hook == HOOK_MEMCHR ? count : UNBOUNDED, is_string, &found) * width();
		return found || hook == HOOK_STRCHRNUL ? text : 0;
	}
	}
}

uint64_t string_hook(const Site *site)
{
	uint64_t first = argument(0), second = argument(1), count = argument(2), length, end;
	uint32_t hook = site->code;
	switch (hook) {
	case HOOK_MEMMOVE:
	case HOOK_MEMPCPY:
		copy(first, second, count);
		return hook == HOOK_MEMPCPY ? first + count * width() : first;
	case HOOK_MEMSET:
		fill(first, second, count);
		return first;
	case HOOK_STRLEN:
	case HOOK_STRNLEN:
		return length_of(first, hook == HOOK_STRLEN ? UNBOUNDED : second);
	case HOOK_STRCPY:
	case HOOK_STPCPY:
		end = terminate(first, copy_string(first, second, UNBOUNDED), 1);
		return hook == HOOK_STPCPY ? end : first;
	case HOOK_STRNCPY:
	case HOOK_STPNCPY:
		length = copy_string(first, second, count);
		end = terminate(first, length, count - length);
		return hook == HOOK_STPNCPY ? end : first;
	case HOOK_STRCAT:
	case HOOK_STRNCAT:
		end = first + length_of(first, UNBOUNDED) * width();
		terminate(end, copy_string(end, second, hook == HOOK_STRCAT ? UNBOUNDED : count), 1);
		return first;
	case HOOK_MEMCMP:
		return compare(first, second, count, false, false);
	case HOOK_STRCMP:
	case HOOK_STRCASECMP:
		return compare(first, second, UNBOUNDED, true, hook == HOOK_STRCASECMP);
	case HOOK_STRNCMP:
	case HOOK_STRNCASECMP:
		return compare(first, second, count, true, hook == HOOK_STRNCASECMP);
	default:
		return search(hook, first, second, count);
	}
}
