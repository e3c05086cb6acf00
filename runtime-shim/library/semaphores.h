/* Tells a semaphore that is alive from garbage, by a mark in a word that glibc leaves unused. */
#pragma once

#include "base/runtime.h"

/* The word's offset and its values. It also counts the initialisations. */
#define SEMAPHORE_MARK 16
#define SEMAPHORE_ALIVE 0x5e3a0000u
#define SEMAPHORE_DESTROYED 0xdead0000u
#define USED_AS_ZEROS 0x2e600000u
#define SEMAPHORE_LIVES 0xffffu

/* Returns what tells this life of the semaphore from others. */
uint32_t check_semaphore(uint64_t semaphore);
