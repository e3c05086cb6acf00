/* AArch64 registers and calling convention. */
#include <signal.h>
#include <ucontext.h>

#include "base/runtime.h"

/* Floating point, SIMD and the LSE atomics. */
#define PLAIN_CAPABILITIES 0x103

void isa_leave_after_fault(void) __attribute__((visibility("hidden")));

uint64_t isa_prepare(void)
{
	uint64_t pointer;
	__asm__ volatile("mrs %0, tpidr_el0" : "=r"(pointer));
	return pointer;
}

/* Translated code takes it from the context. */
void isa_set_thread_pointer(uint64_t pointer)
{
	(void)pointer;
}

uint64_t isa_resolve(uint64_t resolver)
{
	return ((uint64_t (*)(uint64_t, const void *))resolver)(PLAIN_CAPABILITIES, NULL);
}

void *isa_new_fiber(void *stack, void (*body)(void))
{
	uint64_t *top = stack;
	top[-2] = 0;
	top[-1] = (uint64_t)body;
	return top - 12;
}

/* The controller wrote the code as data, through another mapping. */
void isa_code_added(uint64_t start, uint64_t end)
{
	for (uint64_t at = start & -16ull; at < end; at += 16)
		__asm__ volatile("dc cvau, %0" : : "r"(at) : "memory");
	__asm__ volatile("dsb ish" : : : "memory");
	for (uint64_t at = start & -16ull; at < end; at += 16)
		__asm__ volatile("ic ivau, %0" : : "r"(at) : "memory");
	__asm__ volatile("dsb ish; isb" : : : "memory");
}

uint64_t isa_float_controls(void)
{
	uint64_t controls, status;
	__asm__ volatile("mrs %0, fpcr; mrs %1, fpsr" : "=r"(controls), "=r"(status));
	return status << 32 | (uint32_t)controls;
}

void isa_report_vectors(uint64_t *words)
{
	_Static_assert(sizeof control->vectors >= VECTOR_STATE, "all of the state is saved there");
	isa_save_vectors(words);
}

void isa_clear_vectors(void *area, uint64_t float_controls)
{
	uint64_t *end = (uint64_t *)memset(area, 0, VECTOR_STATE) + VECTOR_STATE / 8;
	end[-2] = (uint32_t)float_controls;
	end[-1] = float_controls >> 32;
	isa_load_vectors(area);
}

uint64_t isa_hash_vectors(const void *area, uint64_t seed)
{
	return hash_bytes(seed, area, VECTOR_STATE - 8);
}

uint64_t *isa_interrupted_pc(void *interrupted)
{
	return (uint64_t *)&((ucontext_t *)interrupted)->uc_mcontext.pc;
}

void isa_divert_to_leave(void *interrupted)
{
	*isa_interrupted_pc(interrupted) = (uint64_t)isa_leave_after_fault;
}

uint64_t isa_return_address(void)
{
	return guest->general[LINK_REGISTER];
}

void isa_set_call(uint64_t first, uint64_t second, uint64_t third, uint64_t return_address)
{
	guest->general[0] = first;
	guest->general[1] = second;
	guest->general[2] = third;
	guest->general[LINK_REGISTER] = return_address;
}

uint64_t isa_syscall_arguments(uint64_t arguments[6])
{
	memcpy(arguments, guest->general, 6 * sizeof *arguments);
	return (uint32_t)guest->general[8];
}

bool isa_condition(uint32_t condition)
{
	bool n = guest->flags >> 31 & 1, z = guest->flags >> 30 & 1, c = guest->flags >> 29 & 1, v = guest->flags >> 28 & 1;
	bool holds = (bool[]){z, c, n, v, c && !z, n == v, n == v && !z, true}[condition >> 1 & 7];
	return condition & 1 && condition != 15 ? !holds : holds;
}

static uint64_t value_of(uint32_t number, uint32_t size)
{
	return number >= ZERO_REGISTER ? 0 : truncated(guest->general[number], size);
}

/* The site's code is the first register compared. */
value_t isa_expected(const Site *site)
{
	if (!(site->options & BIT(OPTION_PAIR)))
		return value_of(site->code, site->size);
	return (value_t)value_of(site->code + 1, site->size / 2) << site->size * 4 | value_of(site->code, site->size / 2);
}

/* Arm promises nothing for an unaligned access. It is taken to tear into its aligned parts. */
uint32_t isa_atomic_part(uint64_t address, uint32_t size)
{
	return piece_at(address, size);
}
