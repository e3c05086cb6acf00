/* Makes threads as copies of the prototype (thread/prototype.h). */
#pragma once

#include "base/runtime.h"

void make_prototype(void);

/* Both take a thread's number. The first returns its pthread_t. */
uint64_t prepare_thread(uint32_t id);
void enter_thread(uint32_t id, uint64_t stack_size);
/* Frees the thread-local storage that the loader has allocated for libraries loaded later. */
void free_dynamic_storage(void);
