/* Strings, for the shim has no C library. */
#include "text.h"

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
