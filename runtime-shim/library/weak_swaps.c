/* Lets a weak compare-and-swap fail without cause, where that could make a difference.
 *
 * In a retry loop it makes none, and to try it there would multiply the executions. So the search first
 * probes each state in which a thread comes to the call. Copies of the process go on from there, on the
 * values that the thread has last seen, with success after no failure, after one, and so on. Suppose that
 * all swap in the same value and come to the same state, and that the last of them has made its last two
 * tries in one state. Then any further failure is an idle lap, and no number of failures shows.
 *
 * Otherwise the call is marked and the search starts again, with a choice at every try of a marked call.
 * A loop of such failures ends as any spin loop does. One that does not end makes the check incomplete. */
#include "weak_swaps.h"

#include "events/events.h"
#include "events/touches.h"
#include "hooks.h"
#include "search/counters.h"
#include "search/probes.h"
#include "thread/endings.h"
#include "thread/fingerprint.h"
#include "thread/prototype.h"
#include "waiting/side_words.h"

/* A probe costs a process. Past so many states it is cheaper to mark the call. */
#define MOST_PROBED_STATES 256
/* The most failures in a row: in a probe or a loop that is seen to give up, and in any other loop. */
#define MOST_TRIES 16
#define MOST_RETRIES 10

/* Bytes of a call's side word, which say yes by being shared. */
enum { SHOWS_FAILURE, GIVES_UP };

/* A probe that is cut short, or whose process cannot be made, counts as a difference. In a probe this
 * returns at once. */
static bool may_failure_show(uint64_t address)
{
	struct outcome at_once = look_ahead(address, 0);
	for (uint32_t failures = 1; failures <= MOST_TRIES && !is_probing; failures++) {
		struct outcome retried = look_ahead(address, failures);
		if (!retried.has_succeeded || retried.state != at_once.state)
			break;
		if (retried.is_in_idle_lap)
			return false;
	}
	return !is_probing;
}

static void probe_new_state(uint64_t call, uint64_t marks, uint64_t address, uint32_t size)
{
	static struct map probed_states, states_of_call;
	/* A probe would end where it first shared the word. */
	touch(address, size, TOUCH_WRITE | TOUCH_SHARE);
	uint64_t state = mix(call, fingerprint()) | 1, count = map_get(&states_of_call, call) + 1;
	if (map_get(&probed_states, state))
		return;
	map_put(&probed_states, state, 1);
	map_put(&states_of_call, call, count);
	if (count <= MOST_PROBED_STATES && !may_failure_show(address))
		return;
	struct outcome persistent = look_ahead(address, MOST_TRIES);
	if (is_probing)
		return;
	touch(marks + SHOWS_FAILURE, 1, TOUCH_SHARE);
	if (persistent.tries > 1 && !persistent.has_succeeded)
		touch(marks + GIVES_UP, 1, TOUCH_SHARE);
}

/* In a fair run the first alternative is taken sooner or later, so failing for ever is no livelock. */
static bool chooses_to_fail(uint64_t marks, uint64_t address)
{
	struct progress *progress = &self->progress;
	if (!touch(marks + SHOWS_FAILURE, 1, TOUCH_READ))
		return false;
	/* A loop that counts its tries has its head here, ahead of the choice. */
	come_to_read(&(struct event){.op = OP_RESERVE, .address = address});
	bool fails = choose(2);
	progress->weak_failures = !fails ? 0 : progress->failing_word == address ? progress->weak_failures + 1 : 1;
	progress->failing_word = address;
	if (progress->weak_failures > (touch(marks + GIVES_UP, 1, TOUCH_READ) ? MOST_TRIES : MOST_RETRIES))
		halt(CAUSE_WEAK_FAILURES, progress->weak_failures - 1);
	return fails;
}

/* Start-up runs only once. It can end at any call that the shim is not itself waiting for. */
static void leave_startup(void)
{
	if (self->progress.guest_call)
		halt(CAUSE_WEAK_FAILURES, 0);
	end_startup();
}

bool fails_without_cause(uint64_t address, uint32_t size, value_t expected, value_t desired)
{
	if (!settings->tracks_dependencies || control->keeps_old_events || making_prototype)
		return false;
	if (starting_up)
		leave_startup();
	if (runs_forward)
		return choose(2);
	/* The depth tells apart most callers of a wrapper that has not been inlined. */
	uint64_t call = mix(guest_site(), guest->general[STACK_POINTER] % THREAD_STRIDE) >> 5 << 1 | 2;
	uint64_t marks = side_word(call, SIDE_WEAK_SWAP);
	if (!is_probing && !(touch(marks + SHOWS_FAILURE, 1, TOUCH_READ) | touch(marks + GIVES_UP, 1, TOUCH_READ)) && !control->is_replay)
		probe_new_state(call, marks, address, size);
	if (is_probing)
		return fails_in_probe(&(struct event){.op = OP_RESERVE, .address = address, .size = size, .value = expected}, desired);
	return chooses_to_fail(marks, address);
}
