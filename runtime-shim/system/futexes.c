/* Futexes. An address has two queues, since the kernel's private and shared keys never match. */
#include <linux/futex.h>
#include <time.h>

#include "events/events.h"
#include "kernel.h"
#include "waiting/queues.h"
#include "waiting/side_words.h"
#include "waits.h"
#include "world.h"

static uint64_t queue_at(uint64_t address, bool is_private)
{
	return side_word(address, is_private ? SIDE_FUTEX : SIDE_SHARED_FUTEX);
}

static uint64_t lock_queue(uint64_t queue)
{
	struct update update = examine_queue(queue, LABEL_INTERNAL);
	settle(&update, update.value | QUEUE_LOCKED);
	return update.value;
}

static bool holds(uint64_t address, uint32_t expected)
{
	fence(ORDER_SEQ_CST);
	return load(address, 4, SYNC(ORDER_RELAXED, LABEL_FUTEX_WAIT), NULL) == expected;
}

static int64_t wake(uint64_t queue, int most, uint32_t bits)
{
	fence(ORDER_SEQ_CST);
	struct update update = examine_queue(queue, LABEL_FUTEX_WAKE);
	return wake_waiters(&update, MAX(most, 1), bits);
}

void wake_joiner(uint64_t address)
{
	wake(queue_at(address, false), 1, ANY_BITS);
}

/* As in the kernel, the queue is locked while the word is compared. */
static int64_t wait(uint64_t queue, uint64_t address, uint32_t expected, uint64_t deadline, uint32_t bits)
{
	if (deadline == BAD_DEADLINE)
		return -EINVAL;
	if (get(word_of(self->id, WORD_REQUEUED), 8))
		put(word_of(self->id, WORD_REQUEUED), 8, 0);
	uint64_t set = lock_queue(queue);
	bool sleeps = holds(address, expected);
	release(queue, 8, sleeps ? with_self(set, bits) : set, LABEL_INTERNAL);
	if (!sleeps)
		return -EAGAIN;
	int error = sleep_in(queue, (struct wait){.deadline = deadline, .label = LABEL_FUTEX_WAIT, .ends_at_signal = true});
	return error == EINTR && deadline == NO_DEADLINE ? INTERRUPTED : -error;
}

/* The locks are taken in order of address. */
static int64_t requeue(uint64_t from, uint64_t to, const uint64_t *arguments, bool compares)
{
	int most_woken = arguments[2], most_moved = arguments[3];
	if (most_woken < 0 || most_moved < 0)
		return -EINVAL;
	uint64_t low = lock_queue(MIN(from, to)), high = from == to ? 0 : lock_queue(MAX(from, to)), woken = 0;
	uint64_t *source = from <= to ? &low : &high, *target = from <= to ? &high : &low;
	int64_t count = -EAGAIN;
	if (!compares || holds(arguments[0], arguments[5])) {
		count = move_waiters(source, &woken, 0, most_woken);
		count += from == to ? MIN(count_waiters(low), (uint32_t)most_moved) : move_waiters(source, target, to, most_moved);
	}
	if (from != to)
		release(MAX(from, to), 8, high, LABEL_INTERNAL);
	release(MIN(from, to), 8, low, LABEL_INTERNAL);
	wake_all(woken);
	return count;
}

static int32_t signed_field(uint32_t bits)
{
	return (int32_t)(bits << 20) >> 20;
}

static int64_t wake_after_update(uint64_t first, uint64_t second, const uint64_t *arguments)
{
	uint32_t code = arguments[5], operation = code >> 28 & 7, comparison = code >> 24 & 15;
	int32_t operand = signed_field(code >> 12), other = signed_field(code);
	if (operation > FUTEX_OP_XOR || comparison > FUTEX_OP_CMP_GE)
		return -ENOSYS;
	operand = code >> 28 & FUTEX_OP_OPARG_SHIFT ? (int32_t)BIT(operand & 31) : operand;
	struct update word = reserve(arguments[4], 4, SYNC(ORDER_SEQ_CST, LABEL_NONE), 0, (struct taint){0});
	int32_t old = word.value;
	settle(&word, (uint32_t[]){operand, (uint32_t)old + operand, old | operand, old & ~operand, old ^ operand}[operation]);
	bool is_met = (bool[]){old == other, old != other, old < other, old <= other, old > other, old >= other}[comparison];
	int64_t count = wake(first, arguments[2], ANY_BITS);
	return count + (is_met ? wake(second, arguments[3], ANY_BITS) : 0);
}

/* The word of a lock that inherits priority holds its owner's id. An unlock leaves it with no owner,
 * and wakes a waiter; as in Linux, another thread may take the lock before that one does. */
static int64_t lock_inheriting(uint64_t queue, uint64_t address, uint64_t deadline, bool may_wait)
{
	if (deadline == BAD_DEADLINE)
		return -EINVAL;
	if (get(word_of(self->id, WORD_REQUEUED), 8))
		put(word_of(self->id, WORD_REQUEUED), 8, 0);
	for (uint32_t own_id = PROCESS_ID + self->id;;) {
		uint64_t set = lock_queue(queue);
		struct update word = reserve(address, 4, SYNC(ORDER_SEQ_CST, LABEL_LOCK), 0, (struct taint){0});
		uint32_t old = word.value, owner = old & FUTEX_TID_MASK;
		settle(&word, !owner ? (old & FUTEX_OWNER_DIED) | own_id | (set ? FUTEX_WAITERS : 0) :
			      owner == own_id ? old : old | FUTEX_WAITERS);
		uint32_t holder = owner ? thread_with_id(owner) : self->id;
		int error = owner == own_id ? EDEADLK : holder == NO_THREAD || !is_alive(holder) ? ESRCH : owner && !may_wait ? EAGAIN : 0;
		release(queue, 8, owner && !error ? with_self(set, ANY_BITS) : set, LABEL_INTERNAL);
		if (!owner || error || (error = sleep_in(queue, (struct wait){.deadline = deadline, .label = LABEL_FUTEX_WAIT})))
			return -error;
	}
}

static int64_t unlock_inheriting(uint64_t queue, uint64_t address)
{
	uint64_t set = lock_queue(queue), woken = 0;
	struct update word = reserve(address, 4, SYNC(ORDER_SEQ_CST, LABEL_UNLOCK), 0, (struct taint){0});
	bool is_owner = (word.value & FUTEX_TID_MASK) == PROCESS_ID + self->id;
	settle(&word, !is_owner ? (uint32_t)word.value : set ? FUTEX_WAITERS : 0);
	move_waiters(&set, &woken, 0, is_owner);
	release(queue, 8, set, LABEL_INTERNAL);
	wake_all(woken);
	return is_owner ? 0 : -EPERM;
}

int64_t futex_syscall(uint64_t number, const uint64_t *arguments)
{
	if (number != SYS_futex)
		return NOT_EMULATED;
	uint64_t address = arguments[0], timeout = arguments[3], second = arguments[4];
	uint32_t flags = arguments[1], command = flags & FUTEX_CMD_MASK, value = arguments[2], bits = arguments[5];
	bool is_private = flags & FUTEX_PRIVATE_FLAG;
	bool has_second = command == FUTEX_REQUEUE || command == FUTEX_CMP_REQUEUE || command == FUTEX_WAKE_OP;
	int clock = flags & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC;
	if (address % 4 || (has_second && second % 4))
		return -EINVAL;
	bool is_wake = command == FUTEX_WAKE || command == FUTEX_WAKE_BITSET;
	bool waits = command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET || command == FUTEX_LOCK_PI || command == FUTEX_LOCK_PI2;
	bool reads_word = !is_wake && command != FUTEX_REQUEUE && command != FUTEX_WAKE_OP;
	if ((reads_word && !isa_can_read(address)) || (waits && timeout && !isa_can_read(timeout)))
		return -EFAULT;
	uint64_t queue = queue_at(address, is_private);
	switch (command) {
	case FUTEX_WAIT:
		return wait(queue, address, value, timeout_at(timeout, 1), ANY_BITS);
	case FUTEX_WAIT_BITSET:
		return bits ? wait(queue, address, value, timeout ? read_deadline(timeout, clock) : NO_DEADLINE, bits) : -EINVAL;
	case FUTEX_WAKE:
		return wake(queue, value, ANY_BITS);
	case FUTEX_WAKE_BITSET:
		return bits ? wake(queue, value, bits) : -EINVAL;
	case FUTEX_REQUEUE:
	case FUTEX_CMP_REQUEUE:
		return requeue(queue, queue_at(second, is_private), arguments, command == FUTEX_CMP_REQUEUE);
	case FUTEX_WAKE_OP:
		return wake_after_update(queue, queue_at(second, is_private), arguments);
	case FUTEX_LOCK_PI:
	case FUTEX_LOCK_PI2:
		clock = command == FUTEX_LOCK_PI ? CLOCK_REALTIME : clock;
		return lock_inheriting(queue, address, timeout ? read_deadline(timeout, clock) : NO_DEADLINE, true);
	case FUTEX_TRYLOCK_PI:
		return lock_inheriting(queue, address, NO_DEADLINE, false);
	case FUTEX_UNLOCK_PI:
		return unlock_inheriting(queue, address);
	default:
		refuse(REFUSE_ARGUMENT, command);
	}
}
