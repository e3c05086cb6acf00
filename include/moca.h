/* Lets a test tell moca-run which executions matter. For C and C++; nothing has to be linked.
 * Each call is a `getpid` with arguments that Linux ignores, so the binary also runs natively. */
#ifndef MOCA_H
#define MOCA_H

#ifdef __cplusplus
extern "C" {
#endif

/* Returns a positive number natively. Under moca-run it returns the answer, negated. */
static inline long moca_request_(long request, long argument)
{
#if defined(__x86_64__)
	long result = 39, magic = 0x6d6f63612d72756eL;
	__asm__ __volatile__("syscall" : "+a"(result), "+D"(magic) : "S"(request), "d"(argument) : "rcx", "r11", "memory");
#elif defined(__aarch64__)
	register long result __asm__("x0") = 0x6d6f63612d72756eL;
	register long second __asm__("x1") = request;
	register long third __asm__("x2") = argument;
	register long number __asm__("x8") = 172;
	__asm__ __volatile__("svc 0" : "+r"(result) : "r"(second), "r"(third), "r"(number) : "memory");
#else
	long result = ((void)request, (void)argument, 1);
#endif
	return result;
}

/* Discards the execution unless the condition holds. A native run then ends with status 0. */
static inline void moca_assume(int condition)
{
	if (!condition) {
		moca_request_(1, 0);
		__builtin__Exit(0);
	}
}

/* Any number from 0 to count - 1, for a count of at most 65,536. moca-run tries each; natively it is 0. */
static inline unsigned moca_choose(unsigned count)
{
	long answer = moca_request_(2, count);
	return answer > 0 ? 0 : (unsigned)-answer;
}

/* The name that harnesses for GenMC, Nidhugg and SV-COMP use. */
void __VERIFIER_assume(int condition);
__attribute__((weak)) void __VERIFIER_assume(int condition)
{
	moca_assume(condition);
}

#ifdef __cplusplus
}
#endif

#endif
