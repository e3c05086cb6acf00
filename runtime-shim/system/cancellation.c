/* Whether a thread has been cancelled, and where it may act on that. */
#include "cancellation.h"

#include "access/access.h"
#include "alerts.h"
#include "thread/fingerprint.h"
#include "thread/prototype.h"
#include "thread/upcalls.h"

#define CANCELED UINT64_MAX
/* glibc sets this in the thread's descriptor for the length of a cancellable system call. */
#define IN_CANCELLABLE_CALL 2

bool is_cancelled(void)
{
	return !self->local.ignores_cancel && (self->local.has_cancelled_itself || alerts_among(ALERT_CANCEL, false));
}

/* The unwinder starts from a call. Elsewhere one can be made up only if that needs no link register. */
static bool can_unwind(void)
{
	bool is_call = self->site && (self->site->kind == SITE_HOOK || is_at_cancellation_point());
	return is_call || (self->site && RETURN_ADDRESS_SIZE && guest->general[STACK_POINTER] % 16 == 0);
}

void cancel_self(void)
{
	upcalls.exit_thread(CANCELED, can_unwind());
}

/* A request may take a moment to arrive, so it waits for a place to unwind from, except in a loop. */
void cancel_if_asynchronous(void)
{
	if (!self->local.cancels_at_once)
		return;
	bool is_looping = !self->site || self->site->kind == SITE_FUEL || runs_forward;
	if (is_looping || !settings->imports[IMPORT_FORCED_UNWIND] || can_unwind() || recurs(&self->progress.spins, ~fingerprint()))
		test_cancel();
}

void test_cancel(void)
{
	if (is_cancelled())
		cancel_self();
}

static bool is_cancellable(uint32_t number)
{
	static const uint16_t points[] = {
		SYS_read, SYS_write, SYS_readv, SYS_writev, SYS_pread64, SYS_pwrite64, SYS_preadv, SYS_pwritev,
		SYS_openat, SYS_close, SYS_fsync, SYS_fdatasync, SYS_msync, SYS_nanosleep, SYS_clock_nanosleep,
		SYS_ppoll, SYS_pselect6, SYS_epoll_pwait, SYS_epoll_pwait2, SYS_accept, SYS_accept4, SYS_connect,
		SYS_sendto, SYS_recvfrom, SYS_sendmsg, SYS_recvmsg, SYS_rt_sigsuspend, SYS_rt_sigtimedwait,
		SYS_wait4, SYS_waitid, SYS_sync_file_range,
#ifdef SYS_poll
		SYS_poll, SYS_select, SYS_epoll_wait, SYS_pause, SYS_creat,
#endif
	};
	bool is_point = false;
	for (size_t i = 0; i < LENGTH(points); i++)
		is_point |= points[i] == number;
	return is_point && guest_site() - settings->loader[0] >= settings->loader[1];
}

/* The same system call is a point in `write`, but not in `syscall` or under one of glibc's locks. */
bool is_at_cancellation_point(void)
{
	const uint32_t *field = (const uint32_t *)settings->imports[IMPORT_CANCEL_FIELD];
	if (!self->site || self->site->kind != SITE_SYSCALL || self->local.ignores_cancel)
		return false;
	if (!field || !own_handle())
		return is_cancellable(this_task->call);
	/* The field is described by its bits, its count and its offset. */
	return get(own_handle() + field[2], 4) & IN_CANCELLABLE_CALL;
}

bool is_call_cancelled(void)
{
	bool is_possible = self->local.has_cancelled_itself || (self->progress.possible_alerts | self->alerts) & ALERT_CANCEL;
	return is_possible && is_at_cancellation_point() && is_cancelled();
}
