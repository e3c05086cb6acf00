/* The program's system calls. */
#pragma once

#include "base/runtime.h"

void prepare_world(void);
int64_t emulate_syscall(uint64_t number, const uint64_t *arguments);
void run_syscall(void);
