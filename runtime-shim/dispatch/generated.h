/* Runs code that the program has generated. */
#pragma once

#include "base/runtime.h"

uint64_t generated_code_at(uint64_t pc);
