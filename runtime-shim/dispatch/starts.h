/* Starts the program and each of its threads, and in a search runs one on the controller's values. */
#pragma once

#include "base/runtime.h"

void start_program(void);
void start_thread(void);
void run_thread(void);
void restart_threads(void);
