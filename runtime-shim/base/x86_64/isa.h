/* x86-64 and its System V ABI. Registers go by DWARF number. */
#pragma once

#include "base/isa_functions.h"

enum { RAX, RDX, RCX, RBX, RSI, RDI, RBP, RSP, R8, R9, R10, R11 };

#define GENERAL_REGISTERS 16
#define STACK_POINTER RSP
#define RESULT_REGISTER RAX
#define WIDE_RESULT_REGISTER RDX
#define ARGUMENT_REGISTERS 6
#define WIDE_ARGUMENT_ALIGNMENT 1
#define SYSCALL_REGISTERS (1 << RAX | 1 << RDI | 1 << RSI | 1 << RDX | 1 << R10 | 1 << R8 | 1 << R9)
#define CONDITION_FLAGS 0x8d5
/* The direction of string instructions. */
#define CONTROL_FLAGS 0x400
#define RETURN_ADDRESS_SIZE 8
#define RED_ZONE 128
#define VECTOR_STATE 2752
#define JUMP_SHIFT 0
#define CLONE_TLS_ARGUMENT 4
/* Whether instructions say if they acquire or release, so that an order is never just assumed. */
#define ORDERS_ARE_EXPLICIT false

/* glibc's ABI. */
#define DTV_OFFSET 8
#define JUMP_BUFFER_SIZE 64
#define SPINLOCK_FREE 1

static inline int isa_argument_register(int number)
{
	return (uint8_t[]){RDI, RSI, RDX, RCX, R8, R9}[number];
}
