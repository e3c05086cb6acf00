/* Mutexes, read-write locks, spin locks and semaphores, each as the first word of glibc's object.
 * That word does not name the holder, which keeps the values that a lock can read few: each thread
 * lists what it holds (waiting/held_locks.c). */
#include <time.h>

#include "events/events.h"
#include "events/touches.h"
#include "heap.h"
#include "hooks.h"
#include "search/sharing.h"
#include "semaphores.h"
#include "system/cancellation.h"
#include "system/signals.h"
#include "system/waits.h"
#include "system/world.h"
#include "thread/endings.h"
#include "waiting/held_locks.h"
#include "waiting/side_words.h"

enum { FREE, HELD, OWNER_DIED, INITIALISED, UNRECOVERABLE, WRITING = 1 << 30, DESTROYED = 1 << 29 };

/* glibc's `__owner` and `__kind`, and a read-write lock's `__cur_writer` and `__flags`. */
#define MUTEX_OWNER 8
#define MUTEX_KIND 16
#define RWLOCK_WRITER 24
#define RWLOCK_KIND 48
#define PREFERS_WRITERS 2
/* Added to a robust mutex's address, in an entry that says that it is not consistent. */
#define INCONSISTENT 1
/* The same for a mutex whose word also holds its priority ceiling. */
#define HAS_CEILING 2
#define CEILING (0x7f << 19)
enum { RECURSIVE = 1, ERROR_CHECKING = 2, TYPE_BITS = 3, ROBUST = 16 };
/* The bits that the word of each kind of lock never has. */
#define NOT_IN_MUTEX (~(7u | CEILING | DESTROYED))
#define NOT_IN_RWLOCK (3u | 1u << 31)
#define NOT_IN_SPINLOCK (~1u)
#define SEM_MOST 0x7fffffff

uint64_t deadline_of(const Site *site, int clock)
{
	if (site->operand < BLOCKING_DEADLINE)
		return NO_DEADLINE;
	int number = site->operand % NAMES_CLOCK - BLOCKING_DEADLINE;
	clock = site->operand & NAMES_CLOCK ? (int)argument(number - 1) : clock;
	if (clock != CLOCK_REALTIME && clock != CLOCK_MONOTONIC)
		return BAD_DEADLINE;
	return argument(number) ? read_deadline(argument(number), clock) : NO_DEADLINE;
}

/* For the tries that glibc gives up after a plain load. */
static bool looks_busy(struct wait wait)
{
	return looks_first() && !is_over(&wait, look_at(wait.address, 4, ORDER_RELAXED, wait.label));
}

static int acquire(struct update *lock, struct wait wait, bool may_wait)
{
	if (may_wait && wait.deadline != BAD_DEADLINE) {
		int error = wait_for(lock, wait);
		if (error)
			return error;
	} else if (*lock = examine(wait.address, 4, ORDER_ACQUIRE, wait.label), !is_over(&wait, lock->value)) {
		abandon(lock, ORDER_RELAXED);
		return may_wait ? EINVAL : EBUSY;
	}
	if ((wait.busy && lock->value == DESTROYED) || lock->value & wait.foreign) {
		abandon(lock, ORDER_RELAXED);
		fail(lock->value == DESTROYED ? CAUSE_USE_DESTROYED : CAUSE_UNINITIALISED, lock->address);
	}
	return 0;
}

static struct wait wait_on(uint64_t lock, uint32_t busy, uint32_t foreign, uint64_t deadline, uint8_t label)
{
	foreign = control->keeps_old_events ? 0 : foreign;
	return (struct wait){.address = lock, .size = 4, .busy = busy, .foreign = foreign, .deadline = deadline, .label = label};
}

/* A search keeps it only for a program that looks, since it costs two more events. */
static void set_owner(uint64_t field, uint32_t owner)
{
	if (runs_forward || starting_up)
		poke(field, 4, owner);
	else if (is_looked_at(field))
		put(field, 4, owner);
}

/* It reads the field as the program would, which has a search keep that up. */
static bool has_owner(uint64_t field)
{
	if (!runs_forward)
		touch(field, 4, TOUCH_READ);
	return has_thread(get(field, 4) - PROCESS_ID);
}

bool is_mutex_held(uint64_t mutex)
{
	return (get(mutex, 4) & ~CEILING) == HELD && (times_held(mutex) || has_owner(mutex + MUTEX_OWNER));
}

int lock_mutex(uint64_t mutex, uint64_t deadline, bool may_wait)
{
	uint32_t type = times_held(mutex) ? get(mutex + MUTEX_KIND, 4) & TYPE_BITS : 0;
	if (type == ERROR_CHECKING)
		return may_wait ? EDEADLK : EBUSY;
	int error = 0;
	if (type != RECURSIVE) {
		struct update lock;
		struct wait wait = wait_on(mutex, HELD, NOT_IN_MUTEX, deadline, may_wait ? LABEL_LOCK : LABEL_TRYLOCK);
		if ((error = !may_wait && looks_busy(wait) ? EBUSY : acquire(&lock, wait, may_wait)))
			return error;
		if (lock.value == UNRECOVERABLE) {
			abandon(&lock, ORDER_RELAXED);
			return ENOTRECOVERABLE;
		}
		settle(&lock, HELD | (lock.value & CEILING));
		if (lock.value & CEILING)
			add_held(mutex + HAS_CEILING);
		set_owner(mutex + MUTEX_OWNER, PROCESS_ID + self->id);
		error = lock.value == OWNER_DIED ? EOWNERDEAD : 0;
	}
	add_held(mutex);
	if (error)
		add_held(mutex + INCONSISTENT);
	return error;
}

/* Says whether there was such an entry. */
static bool drop_held(uint64_t entry)
{
	bool is_listed = times_held(entry);
	if (is_listed)
		remove_held(entry);
	return is_listed;
}

int check_holder(uint64_t mutex, uint32_t misuse)
{
	if (times_held(mutex))
		return 0;
	uint32_t kind = get(mutex + MUTEX_KIND, 4), type = kind & TYPE_BITS;
	if (type != RECURSIVE && type != ERROR_CHECKING && !(kind & ROBUST))
		fail(misuse, mutex);
	return EPERM;
}

int unlock_mutex(uint64_t mutex)
{
	int error = check_holder(mutex, CAUSE_UNLOCK_UNHELD);
	if (error)
		return error;
	remove_held(mutex);
	if (times_held(mutex))
		return 0;
	set_owner(mutex + MUTEX_OWNER, 0);
	uint32_t ceiling = drop_held(mutex + HAS_CEILING) ? get(mutex, 4) & CEILING : 0;
	release(mutex, 4, drop_held(mutex + INCONSISTENT) ? UNRECOVERABLE : ceiling, LABEL_UNLOCK);
	return 0;
}

void abandon_robust_mutexes(void)
{
	for (uint32_t i = 0; i < self->local.held; i++) {
		uint64_t lock = get(held_entry(i), 8);
		if (lock % 4 == 0 && get(lock + MUTEX_KIND, 4) & ROBUST)
			release(lock, 4, OWNER_DIED, LABEL_UNLOCK);
	}
}

/* glibc makes no atomic update here, so there is one only where nothing could tell. */
static int destroy(uint64_t address, bool is_mutex)
{
	bool is_light = looks_first();
	struct update lock = is_light ? (struct update){.value = look_at(address, 4, ORDER_RELAXED, LABEL_DESTROY)}
				      : examine(address, 4, ORDER_ACQUIRE, LABEL_DESTROY);
	if (lock.value & (is_mutex ? HELD | DESTROYED : ~0u)) {
		bool is_garbage = lock.value & (is_mutex ? NOT_IN_MUTEX : NOT_IN_RWLOCK);
		if (!is_light)
			abandon(&lock, ORDER_RELAXED);
		fail(is_garbage ? CAUSE_UNINITIALISED : lock.value == DESTROYED ? CAUSE_USE_DESTROYED : CAUSE_DESTROY_IN_USE, address);
	}
	if (is_light)
		store(address, 4, DESTROYED, LIGHTLY(ORDER_RELAXED, LABEL_DESTROY), (struct taint){0});
	else
		settle(&lock, DESTROYED);
	return 0;
}

/* A read-write lock is listed with the way it is held added to its address. Readers count in fours.
 * If it prefers writers, those that wait count too. */
enum { AS_READER = 1, AS_WRITER = 2, AS_MERE_READER = 3, ONE_READER = 4, ONE_QUEUED = 1 << 17, QUEUED = 0xfff << 17 };

/* Readers would conflict over their count, so they keep none until some thread has been seen to
 * need it. That is noted by sharing a word, which is discovered and recorded like any other. */
static bool counts_readers(uint64_t address, bool needs_count)
{
	return runs_forward || touch(side_word(address, SIDE_WRITERS), 1, needs_count ? TOUCH_SHARE : TOUCH_READ) || starting_up;
}

static bool prefers_writers(uint64_t address)
{
	return get(address + RWLOCK_KIND, 4) == PREFERS_WRITERS;
}

bool is_rwlock_held(uint64_t rwlock)
{
	/* Another thread's unlock then finds the count gone. */
	if (!starting_up)
		counts_readers(rwlock, true);
	uint32_t holders = get(rwlock, 4) & ~QUEUED;
	if (holders == WRITING)
		return times_held(rwlock + AS_WRITER) || has_owner(rwlock + RWLOCK_WRITER);
	return (holders && times_held(rwlock + AS_READER)) || times_held(rwlock + AS_MERE_READER);
}

static void add_to_rwlock(uint64_t address, int32_t change, uint8_t label)
{
	struct update lock = reserve(address, 4, SYNC(label == LABEL_UNLOCK ? ORDER_RELEASE : ORDER_RELAXED, label), 0, (struct taint){0});
	if ((int64_t)lock.value + change < 0) {
		abandon(&lock, ORDER_RELAXED);
		fail(CAUSE_WAS_INITIALISED, address);
	}
	settle(&lock, lock.value + change);
}

static int lock_for_writing(uint64_t address, uint64_t deadline, bool may_wait)
{
	struct wait wait = wait_on(address, ~(DESTROYED | QUEUED), NOT_IN_RWLOCK, deadline, LABEL_WRITE_LOCK);
	struct update lock;
	if (!may_wait && looks_busy(wait))
		return EBUSY;
	bool may_queue = may_wait && prefers_writers(address);
	int error = acquire(&lock, wait, may_wait && !may_queue), queued = error && may_queue ? ONE_QUEUED : 0;
	if (queued) {
		add_to_rwlock(address, queued, LABEL_INTERNAL);
		if ((error = acquire(&lock, wait, true)))
			add_to_rwlock(address, -queued, LABEL_INTERNAL);
	}
	if (error)
		return error;
	settle(&lock, lock.value - queued + WRITING);
	set_owner(address + RWLOCK_WRITER, PROCESS_ID + self->id);
	add_held(address + AS_WRITER);
	return 0;
}

static int lock_rwlock(uint64_t address, bool writes, uint64_t deadline, bool may_wait)
{
	if (times_held(address + AS_WRITER))
		return may_wait ? EDEADLK : EBUSY;
	if (!counts_readers(address, writes) && !(get(address, 4) & (WRITING | DESTROYED | NOT_IN_RWLOCK))) {
		if (!settings->tracks_dependencies)
			fence(ORDER_SEQ_CST);
		add_held(address + AS_MERE_READER);
		return 0;
	}
	if (writes)
		return lock_for_writing(address, deadline, may_wait);
	struct update lock;
	struct wait wait = wait_on(address, WRITING | QUEUED, NOT_IN_RWLOCK, deadline, LABEL_READ_LOCK);
	int error = !may_wait && looks_busy(wait) ? EBUSY : acquire(&lock, wait, may_wait);
	if (error)
		return error;
	settle(&lock, lock.value + ONE_READER);
	add_held(address + AS_READER);
	return 0;
}

static int unlock_rwlock(uint64_t address)
{
	uint32_t way = AS_READER;
	while (way <= AS_MERE_READER && !times_held(address + way))
		way++;
	if (way > AS_MERE_READER)
		fail(CAUSE_UNLOCK_UNHELD, address);
	remove_held(address + way);
	if (way == AS_WRITER) {
		counts_readers(address, true);
		set_owner(address + RWLOCK_WRITER, 0);
		if (prefers_writers(address))
			add_to_rwlock(address, -WRITING, LABEL_UNLOCK);
		else
			release(address, 4, FREE, LABEL_UNLOCK);
	} else if (way == AS_READER) {
		add_to_rwlock(address, -ONE_READER, LABEL_UNLOCK);
	} else if (!settings->tracks_dependencies && !control->keeps_old_events) {
		fence(ORDER_SEQ_CST);
	}
	return 0;
}

static int lock_spinlock(uint64_t address, bool may_wait)
{
	struct update lock;
	uint8_t label = may_wait ? LABEL_LOCK : LABEL_TRYLOCK;
	int error = acquire(&lock, wait_on(address, SPINLOCK_FREE ? 0 : HELD, NOT_IN_SPINLOCK, NO_DEADLINE, label), may_wait);
	if (!error)
		settle(&lock, !SPINLOCK_FREE);
	if (!error && !times_held(address + AS_SPINLOCK))
		add_held(address + AS_SPINLOCK);
	return error;
}

/* It is a release store and no more, which on x86 is a plain `mov`. */
static void unlock_spinlock(uint64_t address)
{
	struct how how = control->keeps_old_events ? SYNC(ORDER_RELEASE, LABEL_UNLOCK) : LIGHTLY(ORDER_RELEASE, LABEL_UNLOCK);
	drop_held(address + AS_SPINLOCK);
	store(address, 4, SPINLOCK_FREE, how, (struct taint){0});
}

static int64_t with_errno(int error)
{
	if (error)
		set_errno(error);
	return error ? -1 : 0;
}

/* As with a futex, SA_RESTART restarts only a wait with no deadline. */
static int wait_for_semaphore(uint64_t address, uint64_t deadline, bool may_wait)
{
	struct wait wait = wait_on(address, 0, 0, deadline, LABEL_SEM_WAIT);
	struct update count;
	int error;
	wait.ends_at_signal = wait.ends_at_cancel = true;
	if (deadline == BAD_DEADLINE)
		return EINVAL;
	uint32_t life = check_semaphore(address);
	if (may_wait)
		test_cancel();
	else if (looks_busy(wait))
		return EAGAIN;
	while ((error = acquire(&count, wait, may_wait)) == EINTR && handle_signals() && deadline == NO_DEADLINE)
		continue;
	if (error == ECANCELED)
		cancel_self();
	if (error == ETIMEDOUT)
		handle_signals();
	if (!error)
		settle(&count, count.value - 1);
	if (!error && may_wait && check_semaphore(address) != life)
		fail(CAUSE_WAS_INITIALISED, address);
	return error == EBUSY ? EAGAIN : error;
}

static int post_semaphore(uint64_t address)
{
	check_semaphore(address);
	/* It only releases, so what follows need not wait for it. */
	struct how how = SYNC(ORDER_RELEASE, LABEL_SEM_POST);
	how.traits |= control->keeps_old_events ? 0 : BIT(TRAIT_ALWAYS);
	struct update count = reserve(address, 4, how, 0, (struct taint){0});
	commit(&count, MIN(count.value + 1, SEM_MOST), control->keeps_old_events ? (struct taint){0} : count.taint);
	return count.value >= SEM_MOST ? EOVERFLOW : 0;
}

/* The guard of a C++ static: compiled code reads its first byte, and the second is a lock. */
static int acquire_guard(uint64_t guard)
{
	struct update lock = examine(guard + 1, 1, ORDER_ACQUIRE, LABEL_INTERNAL);
	while (lock.value == HELD)
		wait_for_change(&lock);
	if (lock.value == INITIALISED)
		abandon(&lock, ORDER_ACQUIRE);
	else
		settle(&lock, HELD);
	return lock.value != INITIALISED;
}

static void release_guard(uint64_t guard, bool is_initialised)
{
	if (is_initialised)
		release(guard, 1, 1, LABEL_INTERNAL);
	release(guard + 1, 1, is_initialised ? INITIALISED : FREE, LABEL_INTERNAL);
}

/* Rust's inlined unlock swaps in 0, and wakes a sleeper only if it finds 2, which is never written. */
static void lock_rust_mutex(uint64_t mutex)
{
	struct update lock;
	wait_for(&lock, wait_on(mutex, ~0u, 0, NO_DEADLINE, LABEL_LOCK));
	settle(&lock, HELD);
}

/* The site's operand is the patience of those that may wait. A size above 1 marks a read-write lock. */
uint64_t lock_hook(const Site *site)
{
	uint64_t object = argument(0), deadline = deadline_of(site, CLOCK_REALTIME);
	bool may_wait = site->operand != BLOCKING_NONE;
	switch (site->code) {
	case HOOK_MUTEX_LOCK:
		return lock_mutex(object, deadline, may_wait);
	case HOOK_MUTEX_UNLOCK:
		return unlock_mutex(object);
	case HOOK_MUTEX_CONSISTENT:
		return drop_held(object + INCONSISTENT) ? 0 : EINVAL;
	case HOOK_LOCK_DESTROY:
		if (site->size > 1)
			counts_readers(object, true);
		return destroy(object, site->size == 1);
	case HOOK_READ_LOCK:
	case HOOK_WRITE_LOCK:
		return lock_rwlock(object, site->code == HOOK_WRITE_LOCK, deadline, may_wait);
	case HOOK_RWLOCK_UNLOCK:
		return unlock_rwlock(object);
	case HOOK_SPIN_LOCK:
		return lock_spinlock(object, may_wait);
	case HOOK_SPIN_UNLOCK:
		unlock_spinlock(object);
		return 0;
	case HOOK_SPIN_DESTROY:
		if (!control->keeps_old_events && get(object, 4) == !SPINLOCK_FREE && times_held(object + AS_SPINLOCK))
			fail(CAUSE_DESTROY_IN_USE, object);
		return 0;
	case HOOK_GUARD_ACQUIRE:
		return acquire_guard(object);
	case HOOK_GUARD_RELEASE:
		release_guard(object, may_wait);
		return 0;
	case HOOK_RUST_LOCK:
		lock_rust_mutex(object);
		return 0;
	case HOOK_SEM_WAIT:
		return with_errno(wait_for_semaphore(object, deadline, may_wait));
	default:
		return with_errno(post_semaphore(object));
	}
}
