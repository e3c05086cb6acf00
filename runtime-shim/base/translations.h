/* Finds the translation of an address, and asks the controller for one that is missing. */
#pragma once

#include "runtime.h"

void learn_translations(void);
uint64_t translation_of(uint64_t pc);
/* Sends the next jump to each address through the shim. */
void forget_jumps(void);
