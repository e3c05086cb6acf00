/* libatomic's and ThreadSanitizer's atomic operations, which take the same arguments. */
#include "access/access.h"
#include "access/strengthening.h"
#include "events/events.h"
#include "events/touches.h"
#include "forward/forward.h"
#include "hooks.h"
#include "search/probes.h"
#include "thread/taint.h"
#include "waiting/side_words.h"
#include "weak_swaps.h"

#define CLEAN ((struct taint){0})

struct operand {
	value_t value;
	struct taint taint;
};

/* Reads the next argument, which takes two registers if it has 16 bytes. */
static struct operand next_operand(int *next, uint32_t size)
{
	if (size == 16)
		*next = ROUND_UP(*next, WIDE_ARGUMENT_ALIGNMENT);
	struct operand operand = {argument(*next), argument_taint(*next)};
	if (++*next, size == 16) {
		operand.value |= (value_t)argument(*next) << 64;
		operand.taint = taint_union(operand.taint, argument_taint((*next)++));
	} else if (size < 8) {
		operand.value &= BIT(size * 8) - 1;
	}
	return operand;
}

static uint8_t order_at(int number)
{
	/* `consume` is promoted, as compilers do. The high bits are hints for lock elision. */
	static const uint8_t orders[] = {ORDER_RELAXED, ORDER_ACQUIRE, ORDER_ACQUIRE, ORDER_RELEASE, ORDER_ACQ_REL};
	uint32_t order = number < ARGUMENT_REGISTERS ? argument(number) & 0x7fff : LENGTH(orders);
	if (number < ARGUMENT_REGISTERS)
		branch_on(argument_taint(number));
	return order < LENGTH(orders) ? orders[order] : ORDER_SEQ_CST;
}

static struct how atomically(int address, uint8_t order)
{
	branch_on(argument_taint(address));
	return (struct how){.order = given_order(order), .on_address = argument_taint(address)};
}

/* On x86 a seq_cst load is a plain `mov`, which under `tso` waits for no store. */
static struct how loading(int address, uint8_t order)
{
	bool is_plain_move = order == ORDER_SEQ_CST && !settings->tracks_dependencies && !control->keeps_old_events;
	return atomically(address, is_plain_move ? ORDER_ACQUIRE : order);
}

static uint64_t give(value_t value, uint32_t size, struct taint taint)
{
	uint64_t registers = BIT(RESULT_REGISTER);
	set_taint(self->site->address_from, CLEAN);
	if (size == 16) {
		guest->general[WIDE_RESULT_REGISTER] = value >> 64;
		registers |= BIT(WIDE_RESULT_REGISTER);
	}
	set_taint(registers, taint);
	return value;
}

static value_t compute(uint32_t operation, value_t old, value_t operand)
{
	switch (operation) {
	case UPDATE_ADD:
		return old + operand;
	case UPDATE_SUB:
		return old - operand;
	case UPDATE_AND:
		return old & operand;
	case UPDATE_OR:
		return old | operand;
	case UPDATE_XOR:
		return old ^ operand;
	case UPDATE_NAND:
		return ~(old & operand);
	default:
		return operand;
	}
}

static struct operand modify(uint64_t address, uint32_t size, struct how how, uint32_t operation, struct operand operand)
{
	how.traits = BIT(TRAIT_ALWAYS);
	struct update update = reserve(address, size, how, 0, CLEAN);
	struct operand new = {compute(operation % UPDATE_COUNT, update.value, operand.value), operand.taint};
	if (operation != UPDATE_EXCHANGE)
		new.taint = taint_union(new.taint, update.taint);
	commit(&update, new.value, new.taint);
	return operation >= UPDATE_COUNT ? new : (struct operand){update.value, update.taint};
}

static struct operand compare_swap(uint64_t address, uint32_t size, struct how how, uint8_t on_failure,
				   struct operand expected, struct operand desired)
{
	on_failure = given_failure_order(on_failure);
	if (on_failure == ORDER_SEQ_CST)
		how.order = ORDER_SEQ_CST;
	else if (on_failure == ORDER_ACQUIRE && how.order != ORDER_SEQ_CST && how.order != ORDER_ACQUIRE)
		how.order = how.order == ORDER_RELAXED ? ORDER_ACQUIRE : ORDER_ACQ_REL;
	how.traits = BIT(TRAIT_COMPARES);
	struct update update = reserve(address, size, how, expected.value, expected.taint);
	if (update.value == expected.value)
		commit(&update, desired.value, taint_union(desired.taint, (struct taint){0, expected.taint.picked}));
	else
		abandon(&update, on_failure);
	return (struct operand){update.value, taint_union(update.taint, (struct taint){0, expected.taint.picked})};
}

static struct operand fetch(int pointer, uint32_t size)
{
	struct operand operand;
	branch_on(argument_taint(pointer));
	operand.value = load(argument(pointer), size, PLAINLY, &operand.taint);
	return operand;
}

static void deliver(int pointer, uint32_t size, struct operand operand)
{
	branch_on(argument_taint(pointer));
	store(argument(pointer), size, operand.value, PLAINLY, operand.taint);
}

/* The expected value is behind argument `pointer`, and is replaced if the exchange fails. */
static uint64_t compare_exchange(int address, int pointer, uint32_t size, struct operand desired, int orders)
{
	struct operand expected = fetch(pointer, size);
	struct how how = atomically(address, order_at(orders));
	bool is_weak = self->site->code == HOOK_ATOMIC_COMPARE && self->site->operand;
	bool fails = is_weak && fails_without_cause(argument(address), size, expected.value, desired.value);
	struct operand seen = expected;
	if (fails)
		seen.value = load(argument(address), size, atomically(address, order_at(orders + 1)), &seen.taint);
	else if (!is_weak || !is_probing)
		seen = compare_swap(argument(address), size, how, order_at(orders + 1), expected, desired);
	bool succeeded = !fails && seen.value == expected.value;
	/* Whether there is a store depends on the value, so it must not be passed if it is an event. */
	if (touch(argument(pointer), size, TOUCH_READ))
		branch_on(seen.taint);
	if (succeeded)
		set_memory_taint(argument(pointer), size, seen.taint);
	else
		deliver(pointer, size, seen);
	return give(succeeded, 1, seen.taint);
}

static bool same_bytes(uint64_t object, uint64_t expected, uint64_t size)
{
	for (uint64_t i = 0; i < size; i++)
		if (get(object + i, 1) != load(expected + i, 1, PLAINLY, NULL))
			return false;
	return true;
}

/* An object of any other size is guarded by a lock, as in libatomic. */
static uint64_t with_lock(uint32_t hook, uint64_t size, uint64_t object)
{
	uint64_t lock = side_word(object, SIDE_OBJECT);
	bool stores = hook != HOOK_GENERIC_LOAD;
	branch_on(taint_of(self->site->address_from));
	fence(ORDER_SEQ_CST);
	take_lock(lock);
	if (hook == HOOK_GENERIC_COMPARE)
		stores = same_bytes(object, argument(2), size);
	if (!stores || hook == HOOK_GENERIC_EXCHANGE)
		move_bytes(argument(hook == HOOK_GENERIC_EXCHANGE ? 3 : 2), object, size, PLAINLY, INTERNALLY);
	if (stores)
		move_bytes(object, argument(hook == HOOK_GENERIC_COMPARE ? 3 : 2), size, INTERNALLY, PLAINLY);
	release(lock, 8, 0, LABEL_INTERNAL);
	fence(ORDER_SEQ_CST);
	return give(stores, 1, CLEAN);
}

static uint64_t generic(uint32_t hook)
{
	uint64_t size = argument(0), object = argument(1);
	struct operand operand;
	branch_on(argument_taint(0));
	if (!size || size > 16 || (size & (size - 1)) || object % size)
		return with_lock(hook, size, object);
	switch (hook) {
	case HOOK_GENERIC_LOAD:
		operand.value = load(object, size, loading(1, order_at(3)), &operand.taint);
		deliver(2, size, operand);
		break;
	case HOOK_GENERIC_STORE:
		operand = fetch(2, size);
		store(object, size, operand.value, atomically(1, order_at(3)), operand.taint);
		break;
	case HOOK_GENERIC_EXCHANGE:
		operand = fetch(2, size);
		deliver(3, size, modify(object, size, atomically(1, order_at(4)), UPDATE_EXCHANGE, operand));
		break;
	default:
		return compare_exchange(1, 2, size, fetch(3, size), 4);
	}
	return give(0, 1, CLEAN);
}

/* For the flag functions, the site's operand says whether an order is given. */
uint64_t atomic_hook(const Site *site)
{
	uint64_t address = argument(0);
	uint32_t size = site->size;
	struct operand operand, expected;
	int next = 1;
	switch (site->code) {
	case HOOK_ATOMIC_LOAD:
		operand.value = load(address, size, loading(0, order_at(1)), &operand.taint);
		self->progress.echo_block = site->operand ? self->caller : 0;
		self->progress.echo_address = address;
		self->progress.echo_value = operand.value;
		if (runs_forward && site->operand)
			forward_intercept(address);
		break;
	case HOOK_ATOMIC_STORE:
		operand = next_operand(&next, size);
		store(address, size, operand.value, atomically(0, order_at(next)), operand.taint);
		return give(0, 1, CLEAN);
	case HOOK_ATOMIC_UPDATE:
		operand = next_operand(&next, size);
		operand = modify(address, size, atomically(0, order_at(next)), site->operand, operand);
		break;
	case HOOK_ATOMIC_COMPARE:
		next = 2;
		operand = next_operand(&next, size);
		return compare_exchange(0, 1, size, operand, next);
	case HOOK_ATOMIC_COMPARE_VALUE:
		expected = next_operand(&next, size);
		operand = next_operand(&next, size);
		operand = compare_swap(address, size, atomically(0, order_at(next)),
				       order_at(MIN(next + 1, ARGUMENT_REGISTERS)), expected, operand);
		break;
	case HOOK_ATOMIC_FENCE:
		program_fence(order_at(0));
		return give(0, 1, CLEAN);
	case HOOK_FLAG_SET:
		operand = modify(address, 1, atomically(0, site->operand ? order_at(1) : ORDER_SEQ_CST),
				 UPDATE_EXCHANGE, (struct operand){1, CLEAN});
		break;
	case HOOK_FLAG_CLEAR:
		store(address, 1, 0, atomically(0, site->operand ? order_at(1) : ORDER_SEQ_CST), CLEAN);
		return give(0, 1, CLEAN);
	default:
		return generic(site->code);
	}
	return give(operand.value, size, operand.taint);
}
