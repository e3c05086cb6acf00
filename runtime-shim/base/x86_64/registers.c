/* x86-64 registers, vector state and calling convention. */
#include <asm/prctl.h>
#include <cpuid.h>
#include <ucontext.h>

#include "base/runtime.h"

/* x87, SSE, AVX and AVX-512. */
#define VECTOR_PARTS 0xe7
enum { X87_CONTROL = 0, SSE_CONTROL = 24, X87_REGISTERS = 32, SSE_END = 416, HEADER = 512, EXTENDED = 576 };
#define X87_DEFAULTS 0x37f
#define X87_EXCEPTIONS 0x3f
#define HWCAP2_FSGSBASE 2

static bool has_xsave, has_avx, has_fsgsbase;
static uint64_t current_pointer;

uint64_t isa_prepare(void)
{
	unsigned a, b, c, d;
	uint64_t entry[2];
	__cpuid(1, a, b, c, d);
	has_xsave = c & bit_OSXSAVE;
	has_avx = has_xsave && c & bit_AVX;
	long vector = kernel(SYS_open, "/proc/self/auxv", 0);
	while (kernel(SYS_read, vector, entry, sizeof entry) == sizeof entry)
		has_fsgsbase |= entry[0] == 26 && entry[1] & HWCAP2_FSGSBASE;
	kernel(SYS_close, vector);
	kernel(SYS_arch_prctl, ARCH_GET_FS, &current_pointer);
	return current_pointer;
}

void isa_set_thread_pointer(uint64_t pointer)
{
	if (pointer == current_pointer)
		return;
	current_pointer = pointer;
	if (has_fsgsbase)
		__asm__ volatile("wrfsbase %0" : : "r"(pointer));
	else
		kernel(SYS_arch_prctl, ARCH_SET_FS, pointer);
}

uint64_t isa_resolve(uint64_t resolver)
{
	return ((uint64_t (*)(void))resolver)();
}

void *isa_new_fiber(void *stack, void (*body)(void))
{
	uint64_t *top = stack;
	top[-2] = (uint64_t)body;
	return top - 8;
}

void isa_code_added(uint64_t start, uint64_t end)
{
	(void)start, (void)end;
}

void isa_save_vectors(void *area)
{
	if (has_xsave)
		__asm__ volatile("xsave64 (%0)" : : "r"(area), "a"(VECTOR_PARTS), "d"(0) : "memory");
	else
		__asm__ volatile("fxsave64 (%0)" : : "r"(area) : "memory");
}

#define EACH_VECTOR(move) ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n" move "\\n, 32*\\n(%0)\n.endr"

void isa_report_vectors(uint64_t *words)
{
	if (has_avx)
		__asm__ volatile(EACH_VECTOR("vmovdqu %%ymm") : : "r"(words) : "memory");
	else
		__asm__ volatile(EACH_VECTOR("movdqu %%xmm") : : "r"(words) : "memory");
}

void isa_load_vectors(const void *area)
{
	if (has_xsave)
		__asm__ volatile("xrstor64 (%0)" : : "r"(area), "a"(VECTOR_PARTS), "d"(0) : "memory");
	else
		__asm__ volatile("fxrstor64 (%0)" : : "r"(area) : "memory");
}

uint64_t isa_float_controls(void)
{
	uint16_t x87, status;
	uint32_t sse;
	__asm__ volatile("fnstcw %0; fnstsw %1; stmxcsr %2" : "=m"(x87), "=m"(status), "=m"(sse));
	return (uint64_t)sse << 32 | (status & X87_EXCEPTIONS) << 16 | x87;
}

void isa_clear_vectors(void *area, uint64_t float_controls)
{
	memset(area, 0, EXTENDED);
	*(uint32_t *)((char *)area + X87_CONTROL) = float_controls;
	*(uint32_t *)((char *)area + SSE_CONTROL) = float_controls >> 32;
	/* A part that the header leaves out is loaded with its defaults. */
	*((char *)area + HEADER) = (uint32_t)float_controls != X87_DEFAULTS;
	isa_load_vectors(area);
}

static uint64_t hash_nonzero(const void *area, uint32_t from, uint32_t to, uint64_t seed)
{
	uint64_t sum = 0;
	for (const uint64_t *word = (const uint64_t *)area + from / 8; from < to; from += 8, word++)
		sum += *word ? mix(seed + from, *word) : 0;
	return sum;
}

/* The header says which parts are in use. The others are zero, whatever the area holds. */
uint64_t isa_hash_vectors(const void *area, uint64_t seed)
{
	uint64_t used = has_xsave ? *(const uint64_t *)((const char *)area + HEADER) : 3;
	uint64_t sum = hash_nonzero(area, used & 1 ? X87_REGISTERS : 160, used & 2 ? SSE_END : 160, seed);
	sum += used & 4 ? hash_nonzero(area, EXTENDED, EXTENDED + 256, seed) : 0;
	return sum + (used & 0xe0 ? hash_nonzero(area, EXTENDED + 256, VECTOR_STATE, seed) : 0);
}

uint64_t *isa_interrupted_pc(void *interrupted)
{
	return (uint64_t *)&((ucontext_t *)interrupted)->uc_mcontext.gregs[REG_RIP];
}

void isa_divert_to_leave(void *interrupted)
{
	*isa_interrupted_pc(interrupted) = (uint64_t)isa_leave_guest;
}

uint64_t isa_return_address(void)
{
	return isa_can_read(guest->general[RSP]) ? *(uint64_t *)guest->general[RSP] : 0;
}

void isa_set_call(uint64_t first, uint64_t second, uint64_t third, uint64_t return_address)
{
	(void)return_address;
	guest->general[RDI] = first;
	guest->general[RSI] = second;
	guest->general[RDX] = third;
}

uint64_t isa_syscall_arguments(uint64_t arguments[6])
{
	static const uint8_t registers[] = {RDI, RSI, RDX, R10, R8, R9};
	for (int i = 0; i < 6; i++)
		arguments[i] = guest->general[registers[i]];
	return guest->general[RAX];
}

/* `cmov` is translated as depending on all of its inputs, so no condition is ever asked for. */
bool isa_condition(uint32_t condition)
{
	return condition;
}

value_t isa_expected(const Site *site)
{
	const uint64_t *registers = guest->general;
	if (!(site->options & BIT(OPTION_PAIR)))
		return truncated(registers[RAX], site->size);
	return (value_t)truncated(registers[RDX], site->size / 2) << site->size * 4 | truncated(registers[RAX], site->size / 2);
}

/* Intel and AMD promise atomicity for up to 8 bytes within a cache line, and for 16 aligned ones. */
uint32_t isa_atomic_part(uint64_t address, uint32_t size)
{
	if (size <= 8)
		return MIN(size, LINE - address % LINE);
	return size == 16 && address % 16 == 0 ? size : 8 - address % 8;
}
