/* What only a report needs to know of a thread. */
#pragma once

#include "base/runtime.h"

void note_thread_name(uint32_t thread, value_t name);
void report_thread_name(void);
void watch_lap(void);
void note_lap_access(uint64_t address, uint64_t size, bool writes);
void report_lap(void);
void report_registers(void);
