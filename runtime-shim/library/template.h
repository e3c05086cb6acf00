/* Gives each thread its stack, TLS and thread descriptor without knowing glibc's layout of them.
 *
 * Before the snapshot, glibc's own pthread_create makes one thread whose clone is only pretended.
 * That also switches glibc to its multi-threaded ways. Every real thread starts from a copy. */
#pragma once

#include "thread.h"

void make_template(void);
/* For the system calls that glibc makes meanwhile. */
extern bool making_template;
void note_template_mapping(uint64_t address, uint64_t size);
void note_template_clone(uint64_t stack, uint64_t thread_pointer, uint64_t id_address);

/* Both take a thread's number. The first returns its pthread_t. */
uint64_t prepare_thread(uint32_t id);
void enter_thread(uint32_t id, uint64_t stack_size);
/* The number of the thread that a pthread_t names, or UINT32_MAX. */
uint32_t thread_of_handle(uint64_t handle);
/* The part of a thread's memory that stays when it has ended. */
void find_descriptor(uint32_t id, uint64_t *start, uint64_t *end);
/* Frees the thread-local storage that the loader has allocated for libraries loaded later. */
void free_dynamic_storage(void);
/* 0 before there is a template. */
uint64_t own_handle(void);
