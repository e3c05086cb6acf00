/* The system calls that send signals, or take them from their queues. */
#include <signal.h>
#include <sys/signalfd.h>

#include "descriptor_table.h"
#include "signals.h"
#include "world.h"

struct signalfd {
	struct gate gate;
	uint64_t set;
};

struct taking {
	uint64_t set;
	struct signalfd *file;
	struct signal signal;
};

/* A thread id of 0 means the process. */
static int64_t send_by_id(int process, int id, uint32_t number, int code, uint64_t given)
{
	siginfo_t info = {.si_code = code};
	uint32_t thread = id ? thread_with_id(id) : NO_THREAD;
	if (number >= SIGNALS)
		return -EINVAL;
	if (process != PROCESS_ID)
		refuse(REFUSE_OUTSIDER, 0);
	if (id && (thread == NO_THREAD || is_forgotten(thread)))
		return -ESRCH;
	if (given)
		read_bytes(&info, given, offsetof(siginfo_t, si_value) + sizeof info.si_value, PLAINLY);
	if (given && (info.si_code >= 0 || info.si_code == SI_TKILL || info.si_code == SI_TIMER))
		refuse(REFUSE_ARGUMENT, info.si_code);
	if (number)
		send_signal(thread, (struct signal){.number = number, .code = info.si_code, .value = (uint64_t)info.si_ptr});
	return 0;
}

static int64_t try_taking(struct poller *poller, void *data)
{
	struct taking *taking = data;
	if (taking->file)
		taking->set = GET(taking->file->set);
	poller->signals |= taking->set;
	return take_signal(taking->set, &taking->signal) ? 0 : -EAGAIN;
}

static int64_t wait_for_signal(uint64_t given, uint64_t out, uint64_t timeout)
{
	struct taking taking = {0};
	siginfo_t info;
	COPY_IN(taking.set, given);
	int64_t error = await(try_taking, &taking, timeout_at(timeout, 1), LABEL_SIGNAL_WAIT);
	if (error)
		return without_restart(error);
	describe_signal(&info, &taking.signal);
	if (out)
		COPY_OUT(out, info);
	return info.si_signo;
}

static int64_t open_signals(int descriptor, uint64_t given, int flags)
{
	struct open open;
	uint64_t set;
	COPY_IN(set, given);
	if (flags & ~(SFD_CLOEXEC | SFD_NONBLOCK))
		return -EINVAL;
	if (descriptor == -1) {
		struct signalfd *file = new_state(sizeof *file);
		PUT(file->set, set);
		return open_object(KIND_SIGNALS, (uint64_t)file, O_RDWR | flags);
	}
	if (!find_usable(descriptor, &open))
		return -EBADF;
	if (open.kind != KIND_SIGNALS)
		return -EINVAL;
	PUT(((struct signalfd *)open.target)->set, set);
	ring_sleepers();
	return descriptor;
}

int64_t read_signals(const struct open *open, struct cursor *cursor)
{
	struct taking taking = {.file = (struct signalfd *)open->target};
	int64_t done = 0, error = -EINVAL;
	while (cursor->left >= sizeof(struct signalfd_siginfo) &&
	       !(error = await(try_taking, &taking, done ? NO_WAIT : wait_limit_of(open), LABEL_PIPE_READ))) {
		const struct signal *signal = &taking.signal;
		bool has_sender = signal->code <= 0 && signal->code != SI_TIMER;
		struct signalfd_siginfo info = {
			.ssi_signo = signal->number,
			.ssi_code = signal->code,
			.ssi_pid = has_sender ? PROCESS_ID : 0,
			.ssi_uid = has_sender ? own_user() : 0,
			.ssi_tid = signal->timer,
			.ssi_overrun = signal->overrun,
			.ssi_int = signal->value,
			.ssi_ptr = signal->value,
		};
		scatter_bytes(cursor, &info, sizeof info);
		done += sizeof info;
	}
	return done ?: error;
}

uint32_t poll_signals(struct poller *poller, uint64_t target, uint32_t wanted)
{
	struct signalfd *file = (struct signalfd *)target;
	if (poll_gate(&(struct poller){0}, &file->gate, 0) & POLLNVAL)
		return POLLNVAL;
	uint64_t set = wanted & POLLIN ? GET(file->set) : 0, ready = pending_signals() & set;
	if (poller->counts_edges)
		poller->edges += count_arrivals();
	poller->signals |= set & ~ready;
	return ready ? POLLIN : 0;
}

static int64_t list_pending(uint64_t out, uint64_t size)
{
	if (size > sizeof(uint64_t))
		return -EINVAL;
	write_bytes(out, &(uint64_t){pending_signals() & this_task->inherited.blocked_signals}, size, PLAINLY);
	return 0;
}

int64_t pending_syscall(uint64_t number, const uint64_t *arguments)
{
	int first = arguments[0], second = arguments[1];
	switch (number) {
	/* The process is alone in its group. */
	case SYS_kill:
		return send_by_id(!first || first == -PROCESS_ID ? PROCESS_ID : first, 0, second, SI_USER, 0);
	case SYS_tkill:
		return first <= 0 ? -EINVAL
				  : send_by_id(thread_with_id(first) == NO_THREAD ? first : PROCESS_ID, first, second,
					       SI_TKILL, 0);
	case SYS_tgkill:
		return first <= 0 || second <= 0 ? -EINVAL : send_by_id(first, second, arguments[2], SI_TKILL, 0);
	case SYS_rt_sigqueueinfo:
		return arguments[2] ? send_by_id(first, 0, second, 0, arguments[2]) : -EFAULT;
	case SYS_rt_tgsigqueueinfo:
		return first <= 0 || second <= 0 ? -EINVAL
		       : arguments[3]		 ? send_by_id(first, second, arguments[2], 0, arguments[3])
						 : -EFAULT;
	case SYS_rt_sigpending:
		return list_pending(arguments[0], arguments[1]);
	case SYS_rt_sigtimedwait:
		return arguments[3] != sizeof(uint64_t) ? -EINVAL : wait_for_signal(arguments[0], arguments[1], arguments[2]);
	case SYS_signalfd4:
		return arguments[2] != sizeof(uint64_t) ? -EINVAL : open_signals(first, arguments[1], arguments[3]);
	default:
		return NOT_EMULATED;
	}
}
