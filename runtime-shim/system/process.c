/* The process and its host: ids, limits and usage. The few questions that go to the real kernel
 * change nothing, and their answers are the same in every run. */
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/times.h>
#include <sys/utsname.h>
#include <time.h>

#include "base/text.h"
#include "descriptor_table.h"
#include "events/events.h"
#include "world.h"

#define MOST_GROUPS 1024
#define TICKS_PER_SECOND 100
#define MEMBARRIER_ALL 0x7f
#define MEMBARRIER_REGISTERING (4 | 16 | 64)
/* mseal, on both architectures. */
#define SEAL_MAPPINGS 462
#define QUERY_PERSONALITY UINT32_MAX
#define GET_THREAD_POINTER 0x1003
#define SHADOW_STACK_STATUS 0x3001
/* Lowering any other limit would have no effect here. */
#define HONOURED_LIMITS \
	(BIT(RLIMIT_NOFILE) | BIT(RLIMIT_CORE) | BIT(RLIMIT_RSS) | BIT(RLIMIT_NICE) | BIT(RLIMIT_RTPRIO) | BIT(RLIMIT_MSGQUEUE))

struct process {
	uint64_t lock;
	struct rlimit limits[RLIM_NLIMITS];
	uint32_t creation_mask, is_undumpable, death_signal, first_mask, has_new_limit;
};
#define process AREA(struct process, AREA_PROCESS)

static struct {
	uint32_t user, group, group_count, groups[MOST_GROUPS];
} identity;

void prepare_process(void)
{
	identity.user = kernel(SYS_geteuid, 0);
	identity.group = kernel(SYS_getegid, 0);
	long count = kernel(SYS_getgroups, MOST_GROUPS, identity.groups);
	identity.group_count = MAX(count, 0);
	long mask = kernel(SYS_umask, 0);
	kernel(SYS_umask, mask);
	PUT(process->creation_mask, mask);
	PUT(process->first_mask, mask);
	for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
		struct rlimit limit;
		kernel(SYS_prlimit64, 0, resource, NULL, &limit);
		if (resource == RLIMIT_NOFILE)
			limit = (struct rlimit){MIN(limit.rlim_cur, MOST_DESCRIPTORS), MIN(limit.rlim_max, MOST_DESCRIPTORS)};
		PUT_ALL(process->limits[resource], limit);
	}
}

bool has_changed_process(void)
{
	return GET(process->has_new_limit) || creation_mask() != GET(process->first_mask);
}

uint64_t soft_limit(int resource)
{
	return GET(process->limits[resource].rlim_cur);
}

uint64_t descriptor_limit(void)
{
	return soft_limit(RLIMIT_NOFILE);
}

uint32_t creation_mask(void)
{
	return GET(process->creation_mask);
}

uint32_t own_user(void)
{
	return identity.user;
}

uint32_t own_group(void)
{
	return identity.group;
}

bool is_in_group(uint32_t group)
{
	bool is_in = group == identity.group;
	for (uint32_t i = 0; i < identity.group_count; i++)
		is_in |= group == identity.groups[i];
	return is_in;
}

char *append_groups(char *to)
{
	for (uint32_t i = 0; i < identity.group_count; i++)
		to = append_number(append(to, i ? " " : ""), identity.groups[i]);
	return to;
}

static int64_t list_groups(int most, uint64_t out)
{
	if (most && most < (int)identity.group_count)
		return -EINVAL;
	write_bytes(out, identity.groups, most ? identity.group_count * sizeof *identity.groups : 0, PLAINLY);
	return identity.group_count;
}

static int64_t write_ids(const uint64_t *arguments, uint32_t id)
{
	for (int i = 0; i < 3; i++)
		COPY_OUT(arguments[i], id);
	return 0;
}

static void require_own(int id)
{
	if (thread_with_id(id) == NO_THREAD)
		refuse(REFUSE_OUTSIDER, 0);
}

static int64_t set_limit(uint32_t resource, struct rlimit old, struct rlimit new)
{
	if (new.rlim_cur > new.rlim_max)
		return -EINVAL;
	if (new.rlim_max > old.rlim_max && (identity.user || (resource == RLIMIT_NOFILE && new.rlim_max > MOST_DESCRIPTORS)))
		return -EPERM;
	if (new.rlim_cur < old.rlim_cur && !(BIT(resource) & HONOURED_LIMITS))
		refuse(REFUSE_ARGUMENT, resource);
	PUT_ALL(process->limits[resource], new);
	if (resource != RLIMIT_CORE)
		PUT(process->has_new_limit, true);
	return 0;
}

static int64_t exchange_limit(uint32_t resource, uint64_t given, uint64_t out)
{
	struct rlimit old, new;
	int64_t error = 0;
	if (resource >= RLIM_NLIMITS)
		return -EINVAL;
	if (given) {
		COPY_IN(new, given);
		hold(&process->lock);
	}
	GET_ALL(old, process->limits[resource]);
	if (given) {
		error = set_limit(resource, old, new);
		let_go();
	}
	if (out && !error)
		COPY_OUT(out, old);
	return error;
}

static int64_t exchange_creation_mask(uint32_t mask)
{
	struct update old = examine((uint64_t)&process->creation_mask, 4, ORDER_ACQ_REL, LABEL_INTERNAL);
	settle(&old, mask & 0777);
	return old.value;
}

static int64_t write_usage(int who, uint64_t out)
{
	if (who != RUSAGE_SELF && who != RUSAGE_THREAD && who != RUSAGE_CHILDREN)
		return -EINVAL;
	uint64_t used = who == RUSAGE_CHILDREN
				? 0
				: time_on(who == RUSAGE_SELF ? CLOCK_PROCESS_CPUTIME_ID : CLOCK_THREAD_CPUTIME_ID);
	COPY_OUT(out, (struct rusage){.ru_utime = {used / NANOSECONDS, used % NANOSECONDS / 1000},
				       .ru_maxrss = who == RUSAGE_CHILDREN ? 0 : RESIDENT_KIB});
	return 0;
}

static int64_t write_ticks(uint64_t out)
{
	uint64_t tick = NANOSECONDS / TICKS_PER_SECOND;
	if (out)
		COPY_OUT(out, (struct tms){.tms_utime = time_on(CLOCK_PROCESS_CPUTIME_ID) / tick});
	return time_on(CLOCK_MONOTONIC) / tick;
}

static int64_t write_system_name(uint64_t out)
{
	struct utsname name;
	kernel(SYS_uname, &name);
	COPY_OUT(out, name);
	return 0;
}

static int64_t write_system_figures(uint64_t out)
{
	struct sysinfo figures = {.totalram = MEMORY_SIZE, .freeram = MEMORY_SIZE / 2, .procs = 1, .mem_unit = 1};
	figures.uptime = time_on(CLOCK_BOOTTIME) / NANOSECONDS;
	COPY_OUT(out, figures);
	return 0;
}

static int64_t set_name(uint64_t given)
{
	value_t name = 0;
	char *text = (char *)&name;
	for (size_t i = 0; i < sizeof name - 1 && (text[i] = load(given + i, 1, PLAINLY, NULL)); i++)
		continue;
	set_attribute(self->id, ATTRIBUTE_NAME, name);
	return 0;
}

static int64_t control_process(int option, uint64_t value)
{
	switch (option) {
	case PR_SET_NAME:
		return set_name(value);
	case PR_GET_NAME:
		COPY_OUT(value, (value_t){attribute_of(self->id, ATTRIBUTE_NAME)});
		return 0;
	case PR_SET_TIMERSLACK:
		set_attribute(self->id, ATTRIBUTE_SLACK, value ?: DEFAULT_SLACK);
		return 0;
	case PR_GET_TIMERSLACK:
		return attribute_of(self->id, ATTRIBUTE_SLACK);
	case PR_SET_DUMPABLE:
		if (value <= 1)
			PUT(process->is_undumpable, !value);
		return value <= 1 ? 0 : -EINVAL;
	case PR_GET_DUMPABLE:
		return !GET(process->is_undumpable);
	/* The parent outlives the process. */
	case PR_SET_PDEATHSIG:
		if (value < _NSIG)
			PUT(process->death_signal, value);
		return value < _NSIG ? 0 : -EINVAL;
	case PR_GET_PDEATHSIG:
		COPY_OUT(value, (int){GET(process->death_signal)});
		return 0;
	case PR_CAPBSET_READ:
		return kernel(SYS_prctl, option, value);
	/* As in a kernel that was built without them. */
	case PR_SET_THP_DISABLE:
	case PR_SET_VMA:
	case PR_SET_PTRACER:
	case PR_SVE_GET_VL:
	case PR_GET_TAGGED_ADDR_CTRL:
		return -EINVAL;
	default:
		refuse(REFUSE_ARGUMENT, option);
	}
}

#ifdef SYS_arch_prctl
static int64_t control_processor(int option, uint64_t out)
{
	if (option == SHADOW_STACK_STATUS)
		return -EINVAL;
	if (option != GET_THREAD_POINTER)
		refuse(REFUSE_ARGUMENT, option);
	COPY_OUT(out, (uint64_t){guest->thread_pointer});
	return 0;
}
#endif

static int64_t barrier(uint32_t command, uint32_t flags)
{
	if (flags || command & (command - 1) || command > MEMBARRIER_ALL)
		return -EINVAL;
	if (command && !(command & MEMBARRIER_REGISTERING))
		fence(ORDER_EVERYWHERE);
	return command ? 0 : MEMBARRIER_ALL;
}

int64_t process_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1];
	switch (number) {
	case SYS_getpid:
		return PROCESS_ID;
	case SYS_getppid:
		return PROCESS_ID - 1;
	case SYS_gettid:
		return PROCESS_ID + self->id;
	case SYS_getpgid:
	case SYS_getsid:
		require_own(first);
		return number == SYS_getpgid ? PROCESS_ID : PROCESS_ID - 1;
	case SYS_getuid:
	case SYS_geteuid:
		return identity.user;
	case SYS_getgid:
	case SYS_getegid:
		return identity.group;
	case SYS_getresuid:
	case SYS_getresgid:
		return write_ids(arguments, number == SYS_getresuid ? identity.user : identity.group);
	case SYS_getgroups:
		return list_groups(first, second);
	case SYS_umask:
		return exchange_creation_mask(first);
	case SYS_prlimit64:
		require_own(first);
		return exchange_limit(second, arguments[2], arguments[3]);
	case SYS_getrusage:
		return write_usage(first, second);
	case SYS_times:
		return write_ticks(first);
	case SYS_uname:
		return write_system_name(first);
	case SYS_sysinfo:
		return write_system_figures(first);
	case SYS_prctl:
		return control_process(first, second);
#ifdef SYS_arch_prctl
	case SYS_arch_prctl:
		return control_processor(first, second);
#endif
	case SYS_personality:
		return (uint32_t)first == QUERY_PERSONALITY ? 0 : NOT_EMULATED;
	/* It cannot have made a child. */
	case SYS_wait4:
	case SYS_waitid:
		return -ECHILD;
	case SYS_membarrier:
		return barrier(first, second);
	/* Nothing is ever paged out, and the thread library releases robust mutexes itself. */
	case SYS_mlock:
	case SYS_munlock:
		return is_mapped(first, second) ? 0 : -ENOMEM;
	case SYS_mlockall:
	case SYS_munlockall:
	case SYS_set_robust_list:
		return 0;
	/* As in a kernel that lacks them. Those who try them do without. */
	case SYS_rseq:
	case SYS_clone3:
	case SYS_io_uring_setup:
	case SYS_get_mempolicy:
	case SYS_set_mempolicy:
	case SYS_mbind:
	case SEAL_MAPPINGS:
		return -ENOSYS;
	default:
		return NOT_EMULATED;
	}
}
