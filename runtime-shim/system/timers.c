/* The timers that send signals: alarm, setitimer and timer_create. Each system call and each wait
 * ends by firing those that are due. Looking only reads, so it causes no conflict. */
#include <sys/time.h>
#include <time.h>

#include "timer_table.h"
#include "world.h"

#define FOR_EACH_ARMED(timer) \
	struct timer *timer; \
	for (uint64_t set = GET(timers->armed); set && (timer = &timers->all[__builtin_ctzll(set)]); set &= set - 1)

bool has_timers(void)
{
	return GET(timers->armed);
}

static bool is_for_self(struct timer *timer)
{
	uint32_t thread = GET(timer->thread);
	return thread == NO_THREAD || thread == self->id;
}

/* Whether the running thread's work brings it closer, whomever it is for. */
static bool counts_own_work(struct timer *timer)
{
	uint64_t meter = GET(timer->countdown.meter);
	return meter == WORLD_CPU_TIME || meter == word_of(self->id, WORD_CPU_TIME);
}

static bool is_blocked(int signal)
{
	return this_task->inherited.blocked_signals & SIGNAL_BIT(signal);
}

static bool is_fatal(int signal)
{
	return !is_blocked(signal) && disposition_of(signal) == DISPOSITION_DIE;
}

uint64_t signal_deadline(uint64_t awaited, uint64_t deadline)
{
	uint64_t earliest = NO_DEADLINE;
	FOR_EACH_ARMED(timer) {
		int signal = GET(timer->signal.number);
		uint64_t due = GET(timer->countdown.deadline);
		if (!signal || !due || !is_for_self(timer) || GET(timer->countdown.meter))
			continue;
		bool is_handled = !is_blocked(signal) && disposition_of(signal) == DISPOSITION_HANDLE;
		/* A wait that only the death of the process could end is better reported as a deadlock. */
		bool may_kill = is_fatal(signal) && time_left(due) && (starting_up || deadline != NO_DEADLINE);
		if (is_handled || may_kill || awaited & SIGNAL_BIT(signal))
			earliest = MIN(earliest, due);
	}
	return earliest;
}

uint64_t work_deadline(void)
{
	uint64_t least = NO_DEADLINE;
	FOR_EACH_ARMED(timer) {
		struct countdown countdown;
		GET_ALL(countdown, timer->countdown);
		if (counts_own_work(timer) && countdown.deadline && !(is_for_self(timer) && is_fatal(GET(timer->signal.number))))
			least = MIN(least, deadline_in(MAX(time_to_expiry(countdown), 1)));
	}
	return least;
}

static void set_countdown(struct timer *timer, struct countdown countdown)
{
	uint64_t own = BIT(timer - timers->all), armed = GET(timers->armed);
	PUT_ALL(timer->countdown, countdown);
	if ((countdown.deadline && GET(timer->signal.number)) != !!(armed & own))
		PUBLISH(timers->armed, armed ^ own);
}

static void fire(struct timer *timer)
{
	struct countdown countdown;
	struct signal signal;
	hold(&timers->lock);
	GET_ALL(countdown, timer->countdown);
	GET_ALL(signal, timer->signal);
	uint32_t thread = GET(timer->thread);
	uint64_t count = count_expiries(&countdown);
	set_countdown(timer, countdown);
	let_go();
	signal.overrun = signal.code == SI_TIMER ? MIN(count - 1, INT32_MAX) : 0;
	if (count && signal.number)
		send_signal(thread, signal);
}

/* A clock that runs fast to end a loop is no reason to kill the process. */
void fire_timers(uint64_t reached)
{
	bool is_awaited = false;
	FOR_EACH_ARMED(timer) {
		int signal = GET(timer->signal.number);
		struct countdown next = {GET(timer->countdown.deadline), .meter = GET(timer->countdown.meter)};
		if (!signal || !next.deadline || !(next.meter ? counts_own_work(timer) : is_for_self(timer)))
			continue;
		bool kills = is_for_self(timer) && is_fatal(signal);
		if (kills && is_hurried() && next.deadline != reached)
			continue;
		if (!kills) {
			watch_clock();
			this_task->timer_looks++;
		}
		if (!time_to_expiry(next))
			fire(timer);
		is_awaited |= !kills && GET(timer->countdown.deadline);
	}
	this_task->inherited.awaits_timer = is_awaited;
}

/* Returns what it was before. */
static struct countdown exchange(struct timer *timer, const struct countdown *new)
{
	struct countdown old;
	hold(&timers->lock);
	GET_ALL(old, timer->countdown);
	if (new && timer >= &timers->all[INTERVAL_TIMERS]) {
		static const uint8_t numbers[] = {[ITIMER_REAL] = SIGALRM, [ITIMER_VIRTUAL] = SIGVTALRM, [ITIMER_PROF] = SIGPROF};
		struct signal signal = {.number = numbers[timer - &timers->all[INTERVAL_TIMERS]], .code = SI_KERNEL};
		PUT_ALL(timer->signal, signal);
		PUT(timer->thread, NO_THREAD);
	}
	if (new)
		set_countdown(timer, *new);
	let_go();
	int signal = new && new->deadline ? GET(timer->signal.number) : 0;
	/* What would kill this thread may be what another is waiting for. */
	if (!signal || (is_fatal(signal) && is_for_self(timer)))
		return old;
	if (new->meter)
		alert_all_threads();
	else
		alert_receivers(GET(timer->thread), signal);
	return old;
}

static int64_t set_timer(struct timer *timer, uint64_t given, uint64_t out, uint64_t unit, bool is_absolute)
{
	if (!timer)
		return -EINVAL;
	struct countdown new = {.meter = timer > &timers->all[REAL_TIMER] ? WORLD_CPU_TIME : GET(timer->countdown.meter)};
	if (given && read_countdown(&new, given, unit, is_absolute ? GET(timer->clock) : FROM_NOW))
		return -EINVAL;
	if (given && !new.deadline)
		new.interval = 0;
	struct countdown old = exchange(timer, given ? &new : NULL);
	if (out)
		write_countdown(out, old, unit);
	return 0;
}

static struct timer *interval_timer(uint32_t which)
{
	return which <= ITIMER_PROF ? &timers->all[INTERVAL_TIMERS + which] : NULL;
}

static struct timer *timer_with_id(uint32_t id)
{
	return id < INTERVAL_TIMERS && GET(timers->made) & BIT(id) ? &timers->all[id] : NULL;
}

static int64_t read_notice(struct timer *timer, uint64_t given)
{
	struct sigevent event;
	read_bytes(&event, given, offsetof(struct sigevent, _sigev_un) + sizeof(pid_t), PLAINLY);
	timer->signal.value = (uint64_t)event.sigev_value.sival_ptr;
	timer->signal.number = event.sigev_notify == SIGEV_NONE ? 0 : event.sigev_signo;
	if (event.sigev_notify == SIGEV_THREAD_ID &&
	    (!event._sigev_un._tid || (timer->thread = thread_with_id(event._sigev_un._tid)) == NO_THREAD))
		return -EINVAL;
	if (event.sigev_notify == SIGEV_NONE)
		return 0;
	bool is_known = event.sigev_notify == SIGEV_SIGNAL || event.sigev_notify == SIGEV_THREAD ||
			event.sigev_notify == SIGEV_THREAD_ID;
	return is_known && event.sigev_signo > 0 && event.sigev_signo < SIGNALS ? 0 : -EINVAL;
}

static int64_t make_timer(int clock, uint64_t given, uint64_t out)
{
	struct timer timer = {.signal = {.number = SIGALRM, .code = SI_TIMER}, .thread = NO_THREAD, .clock = clock};
	timer.countdown.meter = meter_of(clock);
	if ((!timer.countdown.meter && check_timer_clock(clock)) || (given && read_notice(&timer, given)))
		return -EINVAL;
	hold(&timers->lock);
	uint64_t made = GET(timers->made);
	int id = timer.signal.timer = __builtin_ctzll(~made);
	if (id == INTERVAL_TIMERS)
		refuse(REFUSE_AMOUNT, 0);
	timer.signal.value = given ? timer.signal.value : (uint64_t)id;
	COPY_OUT(out, id);
	PUT_ALL(timers->all[id], timer);
	PUT(timers->made, made | BIT(id));
	let_go();
	return 0;
}

static int64_t delete_timer(uint32_t id)
{
	hold(&timers->lock);
	struct timer *timer = timer_with_id(id);
	if (timer) {
		set_countdown(timer, (struct countdown){0});
		PUT(timers->made, GET(timers->made) & ~BIT(id));
	}
	let_go();
	return timer ? 0 : -EINVAL;
}

#ifdef SYS_alarm
static int64_t set_alarm(uint32_t seconds)
{
	struct countdown old =
		exchange(&timers->all[REAL_TIMER], &(struct countdown){seconds ? deadline_in(seconds * NANOSECONDS) : 0, 0, 0});
	return time_left(old.deadline) ? MAX((time_left(old.deadline) + NANOSECONDS / 2) / NANOSECONDS, 1) : 0;
}
#endif

int64_t timer_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1], third = arguments[2];
	switch (number) {
#ifdef SYS_alarm
	case SYS_alarm:
		return set_alarm(first);
#endif
	case SYS_setitimer:
		if (!second)
			refuse(REFUSE_ARGUMENT, 0);
		return set_timer(interval_timer(first), second, third, 1000, false);
	case SYS_getitimer:
		return second ? set_timer(interval_timer(first), 0, second, 1000, false) : -EFAULT;
	case SYS_timer_create:
		return make_timer(first, second, third);
	case SYS_timer_settime:
		return third ? set_timer(timer_with_id(first), third, arguments[3], 1, second & TIMER_ABSTIME) : -EINVAL;
	case SYS_timer_gettime:
		return second ? set_timer(timer_with_id(first), 0, second, 1, false) : -EFAULT;
	case SYS_timer_getoverrun:
		return timer_with_id(first) ? (int64_t)GET(timers->all[(uint32_t)first].last_overrun) : -EINVAL;
	case SYS_timer_delete:
		return delete_timer(first);
	default:
		return NOT_EMULATED;
	}
}
