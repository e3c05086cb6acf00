/* Emulates a system call, passes a harmless one to the kernel during start-up, or refuses it by name. */
#include "syscalls.h"

#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/utsname.h>

#include "sharing.h"
#include "world.h"

#define MEMBARRIER_ALL 0x7f
#define MEMBARRIER_REGISTERING (4 | 16 | 64)

void prepare_world(void)
{
	while (!map_fixed(WORLD_BASE, ROUND_UP(WORLD_END - WORLD_BASE, BIG_PAGE)))
		reply(REPLY_OUT_OF_MEMORY);
	open_standard_descriptors();
}

/* Makes a call that only fills in a structure whose contents do not change. */
static int64_t ask_kernel(uint64_t number, uint64_t first, uint64_t out, uint64_t size)
{
	char answer[512];
	long result = first == out ? kernel(number, answer) : kernel(number, first, answer);
	if (!failed(result))
		write_bytes(out, answer, size, PLAINLY);
	return result;
}

static int64_t zeros(uint64_t out, uint64_t size)
{
	if (out)
		fill_bytes(out, 0, size, PLAINLY);
	return 0;
}

static int64_t describe_machine(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1];
	switch (number) {
	case SYS_getpid:
		return PROCESS_ID;
	case SYS_getppid:
		return PROCESS_ID - 1;
	case SYS_gettid:
		return PROCESS_ID + self->id;
	case SYS_getuid:
	case SYS_geteuid:
	case SYS_getgid:
	case SYS_getegid:
	case SYS_sched_get_priority_max:
	case SYS_sched_get_priority_min:
		return kernel(number, first);
	case SYS_uname:
		return ask_kernel(number, first, first, sizeof(struct utsname));
	case SYS_prlimit64:
		if (arguments[2] || !arguments[3])
			return NOT_EMULATED;
		return ask_kernel(SYS_getrlimit, second, arguments[3], sizeof(struct rlimit));
	case SYS_sysinfo:
		write_bytes(first, &(struct sysinfo){.totalram = 8ull << 30, .freeram = 4ull << 30, .mem_unit = 1},
			    sizeof(struct sysinfo), PLAINLY);
		return 0;
	case SYS_getrusage:
		return zeros(second, sizeof(struct rusage));
	case SYS_getcpu:
		if (first)
			put(first, 4, self->id % PROCESSORS);
		return zeros(second, 4);
	case SYS_sched_getaffinity:
		if (second < 8)
			return -EINVAL;
		put(arguments[2], 8, BIT(PROCESSORS) - 1);
		return 8;
	case SYS_sched_getparam:
		return zeros(second, 4);
	/* Every schedule is explored anyway, so these change nothing. */
	case SYS_sched_yield:
	case SYS_sched_setaffinity:
	case SYS_sched_setscheduler:
	case SYS_sched_setparam:
	case SYS_sched_getscheduler:
	case SYS_setpriority:
	case SYS_set_robust_list:
	case SYS_mlock:
	case SYS_munlock:
	case SYS_mlockall:
		return 0;
	case SYS_prctl:
		if (first == PR_GET_NAME)
			return zeros(second, 16);
		return first == PR_SET_NAME || first == PR_SET_TIMERSLACK ? 0 : NOT_EMULATED;
	/* The C library does without these. */
	case SYS_rseq:
	case SYS_clone3:
	case SYS_statx:
		return -ENOSYS;
	case SYS_membarrier:
		if (first && !(first & MEMBARRIER_REGISTERING))
			fence(ORDER_EVERYWHERE);
		return first ? 0 : MEMBARRIER_ALL;
	default:
		return NOT_EMULATED;
	}
}

/* These only look, or change what belongs to the process alone. */
static bool is_harmless(uint64_t number)
{
	switch (number) {
	case SYS_chdir:
	case SYS_getdents64:
	case SYS_getgroups:
	case SYS_getresgid:
	case SYS_getresuid:
	case SYS_lseek:
	case SYS_newfstatat:
	case SYS_readlinkat:
	case SYS_statfs:
	case SYS_umask:
#ifdef SYS_lstat
	case SYS_lstat:
	case SYS_readlink:
#endif
		return true;
	default:
		return false;
	}
}

/* Gives EFAULT for a bad address, as the kernel does. Programs probe for features that way. */
static __attribute__((noinline)) int64_t with_buffers(uint64_t number, const uint64_t *arguments)
{
	void *escape[5];
	int64_t result;
	if (__builtin_setjmp(escape))
		return -EFAULT;
	self->progress.on_bad_address = escape;
	if ((result = transfer_syscall(number, arguments)) != NOT_EMULATED ||
	    (result = clock_syscall(number, arguments)) != NOT_EMULATED ||
	    (result = descriptor_syscall(number, arguments)) != NOT_EMULATED ||
	    (result = path_syscall(number, arguments)) != NOT_EMULATED)
		return result;
	return describe_machine(number, arguments);
}

int64_t emulate_syscall(uint64_t number, const uint64_t *arguments)
{
	int64_t result;
	/* These may run the program's own code, even from within a write that raises SIGPIPE. */
	self->progress.on_bad_address = NULL;
	if ((result = task_syscall(number, arguments)) != NOT_EMULATED ||
	    (result = mapping_syscall(number, arguments)) != NOT_EMULATED ||
	    (result = signal_syscall(number, arguments)) != NOT_EMULATED)
		return result;
	result = with_buffers(number, arguments);
	self->progress.on_bad_address = NULL;
	if (result != NOT_EMULATED)
		return result;
	if (!starting_up || !is_harmless(number))
		halt(CAUSE_SYSCALL, number);
	return kernel(number, arguments[0], arguments[1], arguments[2], arguments[3], arguments[4], arguments[5]);
}

void run_syscall(void)
{
	uint64_t arguments[6], number = isa_syscall_arguments(arguments);
	branch_on(taint_of(SYSCALL_REGISTERS));
	int64_t result = isa_own_syscall(number, arguments) ? 0 : emulate_syscall(number, arguments);
	guest->general[RESULT_REGISTER] = result;
	set_taint(BIT(RESULT_REGISTER), (struct taint){0});
}
