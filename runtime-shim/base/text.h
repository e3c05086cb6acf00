/* Strings, for the shim has no C library. */
#pragma once

#include "runtime.h"

size_t length_of(const char *text);
bool starts_with(const char *text, const char *start);
bool is_same(const char *one, const char *other);
/* These return the end of what they wrote, where they put a null. */
char *append(char *to, const char *text);
char *append_number(char *to, uint64_t number);
/* -1 unless the text is a number in its usual spelling. */
int64_t number_in(const char *text);
