/* Gives each thread its stack, TLS and thread descriptor without knowing glibc's layout of them.
 *
 * Before the snapshot, glibc's own pthread_create makes one thread, the prototype, whose clone is only
 * pretended. That also switches glibc to its multi-threaded ways. Every real thread starts from a copy. */
#pragma once

#include "base/runtime.h"

#define DTV_ENTRY 16

extern struct prototype {
	uint64_t start, end, stack, thread_pointer, id_address, handle;
	uint64_t main_handle;
	/* All from `stack` to `end`, then the dynamic thread vector. */
	uint64_t *image, *vector, vector_size;
	bool has_other_allocator;
} prototype;

/* For the system calls that glibc makes meanwhile. */
extern bool making_prototype;

void note_prototype_mapping(uint64_t address, uint64_t size);
void note_prototype_clone(uint64_t stack, uint64_t thread_pointer, uint64_t id_address);
/* Keeps the alignment of everything in the prototype. */
uint64_t shift_from_prototype(uint32_t id);
/* The part of a thread's memory that stays when it has ended. */
void find_descriptor(uint32_t id, uint64_t *start, uint64_t *end);
/* 0 before there is a prototype. */
uint64_t own_handle(void);
/* The number of the thread that a pthread_t names, or UINT32_MAX. */
uint32_t thread_of_handle(uint64_t handle);
