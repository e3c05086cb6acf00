/* Affinity, policies and priorities. They are checked and kept, but narrow no search: a thread may
 * be preempted at any point, whatever its priority. */
#include <linux/sched.h>
#include <sys/resource.h>

#include "signals.h"
#include "world.h"

#define MOST_PRIORITY 99
#define LEAST_NICE (-20)
#define MOST_NICE 19
#define ROUND_ROBIN_SLICE (NANOSECONDS / 10)

/* The first version of the kernel's `struct sched_attr`. */
struct schedule_attributes {
	uint32_t size, policy;
	uint64_t flags;
	int32_t nice;
	uint32_t priority;
	uint64_t runtime, deadline, period;
};

static bool is_real_time(int policy)
{
	return policy == SCHED_FIFO || policy == SCHED_RR;
}

static bool is_policy(int policy)
{
	return is_real_time(policy) || policy == SCHED_NORMAL || policy == SCHED_BATCH || policy == SCHED_IDLE;
}

union schedule schedule_of(uint32_t thread)
{
	return (union schedule){.word = attribute_of(thread, ATTRIBUTE_SCHEDULE)};
}

static int64_t check_schedule(union schedule old, int policy, int priority, int nice)
{
	if (policy == SCHED_DEADLINE)
		refuse(REFUSE_ARGUMENT, policy);
	if (!is_policy(policy) || (uint32_t)priority > MOST_PRIORITY || is_real_time(policy) != !!priority)
		return -EINVAL;
	if (own_user() && ((priority > old.priority && (uint64_t)priority > soft_limit(RLIMIT_RTPRIO)) ||
			   (nice < old.nice && (uint64_t)(MOST_NICE + 1 - nice) > soft_limit(RLIMIT_NICE))))
		return -EPERM;
	return 0;
}

static int64_t set_schedule(uint32_t thread, int policy, int priority, int nice, bool resets_on_fork)
{
	nice = MIN(MAX(nice, LEAST_NICE), MOST_NICE);
	int64_t error = check_schedule(schedule_of(thread), policy, priority, nice);
	if (!error)
		set_attribute(thread, ATTRIBUTE_SCHEDULE, (union schedule){{policy, priority, nice, resets_on_fork}}.word);
	return error;
}

int64_t bequeath_schedule(int policy, int priority)
{
	union schedule own = schedule_of(self->id);
	bequeath(ATTRIBUTE_SCHEDULE, (union schedule){{policy, priority, own.nice, false}}.word);
	return check_schedule(own, policy, priority, own.nice);
}

static int64_t set_policy(uint32_t thread, int policy, uint64_t given)
{
	int priority;
	if (!given)
		return -EINVAL;
	COPY_IN(priority, given);
	return set_schedule(thread, policy & ~SCHED_RESET_ON_FORK, priority, schedule_of(thread).nice,
			    policy & SCHED_RESET_ON_FORK);
}

static int policy_of(uint32_t thread)
{
	union schedule schedule = schedule_of(thread);
	return schedule.policy | (schedule.resets_on_fork ? SCHED_RESET_ON_FORK : 0);
}

static int64_t set_attributes(uint32_t thread, uint64_t given, uint32_t flags)
{
	struct schedule_attributes new;
	if (!given || flags)
		return -EINVAL;
	COPY_IN(new, given);
	if (new.size && new.size < sizeof new)
		return -E2BIG;
	if (new.flags & ~SCHED_FLAG_RESET_ON_FORK)
		refuse(REFUSE_ARGUMENT, new.flags);
	return set_schedule(thread, new.policy, new.priority, is_real_time(new.policy) ? schedule_of(thread).nice : new.nice,
			    new.flags);
}

static int64_t write_attributes(uint32_t thread, uint64_t out, uint32_t size, uint32_t flags)
{
	union schedule now = schedule_of(thread);
	if (!out || flags || size < sizeof(struct schedule_attributes) || size > PAGE_BYTES)
		return -EINVAL;
	COPY_OUT(out, (struct schedule_attributes){sizeof(struct schedule_attributes), now.policy, now.resets_on_fork,
						   now.nice, .priority = now.priority});
	return 0;
}

static int64_t set_affinity(uint32_t thread, uint32_t size, uint64_t given)
{
	uint64_t set = 0;
	read_bytes(&set, given, MIN(size, sizeof set), PLAINLY);
	if (!(set %= BIT(PROCESSORS)))
		return -EINVAL;
	set_attribute(thread, ATTRIBUTE_AFFINITY, set);
	return 0;
}

static int64_t write_affinity(uint32_t thread, uint32_t size, uint64_t out)
{
	if (!size || size % sizeof(uint64_t))
		return -EINVAL;
	COPY_OUT(out, (uint64_t){attribute_of(thread, ATTRIBUTE_AFFINITY)});
	return sizeof(uint64_t);
}

/* Threads take the processors that they may run on in turn, and stay there. */
uint32_t processor_of(uint32_t thread)
{
	uint64_t allowed = attribute_of(thread, ATTRIBUTE_AFFINITY);
	uint32_t processor = thread % PROCESSORS;
	while (!(allowed & BIT(processor)))
		processor = (processor + 1) % PROCESSORS;
	return processor;
}

uint32_t own_processor(void)
{
	return processor_of(self->id);
}

static int64_t write_processor(uint64_t out, uint64_t node_out)
{
	if (out)
		COPY_OUT(out, (uint32_t){own_processor()});
	if (node_out)
		COPY_OUT(node_out, (uint32_t){0});
	return 0;
}

static uint32_t own_thread(int id)
{
	uint32_t thread = thread_with_id(id);
	if (thread == NO_THREAD)
		refuse(REFUSE_OUTSIDER, 0);
	return thread;
}

static int64_t on_nice(bool sets, uint32_t which, int id, int nice)
{
	if (which > PRIO_USER)
		return -EINVAL;
	if (which != PRIO_PROCESS)
		refuse(REFUSE_ARGUMENT, which);
	uint32_t thread = own_thread(id);
	union schedule now = schedule_of(thread);
	if (!sets)
		return MOST_NICE + 1 - now.nice;
	return set_schedule(thread, now.policy, now.priority, nice, now.resets_on_fork) ? -EACCES : 0;
}

static int64_t on_thread(uint64_t number, uint32_t thread, const uint64_t *arguments)
{
	uint64_t second = arguments[1], third = arguments[2];
	switch (number) {
	case SYS_sched_setaffinity:
		return set_affinity(thread, second, third);
	case SYS_sched_getaffinity:
		return write_affinity(thread, second, third);
	case SYS_sched_setscheduler:
		return set_policy(thread, second, third);
	case SYS_sched_getscheduler:
		return policy_of(thread);
	case SYS_sched_setparam:
		return set_policy(thread, policy_of(thread), second);
	case SYS_sched_getparam:
		if (second)
			COPY_OUT(second, (int){schedule_of(thread).priority});
		return second ? 0 : -EINVAL;
	case SYS_sched_setattr:
		return set_attributes(thread, second, third);
	case SYS_sched_getattr:
		return write_attributes(thread, second, third, arguments[3]);
	default:
		write_duration(second, schedule_of(thread).policy == SCHED_RR ? ROUND_ROBIN_SLICE : 0, 1);
		return 0;
	}
}

int64_t scheduling_syscall(uint64_t number, const uint64_t *arguments)
{
	int first = arguments[0];
	switch (number) {
	case SYS_sched_setaffinity:
	case SYS_sched_getaffinity:
	case SYS_sched_setscheduler:
	case SYS_sched_getscheduler:
	case SYS_sched_setparam:
	case SYS_sched_getparam:
	case SYS_sched_setattr:
	case SYS_sched_getattr:
	case SYS_sched_rr_get_interval:
		return first < 0 ? -EINVAL : on_thread(number, own_thread(first), arguments);
	case SYS_sched_get_priority_max:
	case SYS_sched_get_priority_min:
		if (!is_real_time(first))
			return is_policy(first) || first == SCHED_DEADLINE ? 0 : -EINVAL;
		return number == SYS_sched_get_priority_max ? MOST_PRIORITY : 1;
	case SYS_getpriority:
	case SYS_setpriority:
		return on_nice(number == SYS_setpriority, first, arguments[1], arguments[2]);
	case SYS_getcpu:
		return write_processor(arguments[0], arguments[1]);
	default:
		return NOT_EMULATED;
	}
}
