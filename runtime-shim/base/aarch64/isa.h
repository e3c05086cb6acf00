/* AArch64 and its procedure call standard. Registers go by number, with sp as 31. */
#pragma once

#include "base/isa_functions.h"

#define GENERAL_REGISTERS 31
#define ZERO_REGISTER 31
#define LINK_REGISTER 30
#define STACK_POINTER 31
#define RESULT_REGISTER 0
#define WIDE_RESULT_REGISTER 1
#define ARGUMENT_REGISTERS 8
#define WIDE_ARGUMENT_ALIGNMENT 2
#define SYSCALL_REGISTERS 0x13f
#define CONDITION_FLAGS 0xf0000000
#define CONTROL_FLAGS 0
#define RETURN_ADDRESS_SIZE 0
#define RED_ZONE 0
#define VECTOR_STATE 528
#define JUMP_SHIFT 2
#define CLONE_TLS_ARGUMENT 3
/* Whether instructions say if they acquire or release, so that an order is never just assumed. */
#define ORDERS_ARE_EXPLICIT true

/* glibc's ABI. */
#define DTV_OFFSET 0
#define JUMP_BUFFER_SIZE 176
#define SPINLOCK_FREE 0

static inline int isa_argument_register(int number)
{
	return number;
}
