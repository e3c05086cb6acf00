/* Lets a weak compare-and-swap fail without cause, where that could make a difference.
 *
 * In a retry loop it makes none, and to try it there would multiply the executions. So the search first
 * probes: copies of the process go on from the call, on the values that the thread has last seen, one
 * with success at once and one after a failure. If both swap in the same value and come to the same
 * state, the failure is an idle lap. If not, the call is marked, the search starts again, and each thread
 * then chooses whether to fail at one of its marked calls. */
#include "weak_swaps.h"

#include "events/events.h"
#include "events/touches.h"
#include "search/probes.h"
#include "thread/fingerprint.h"
#include "waiting/side_words.h"

/* In how many different states one call is probed. */
#define MOST_PROBES 4
/* A loop that gives up after at most so many tries is made to. */
#define MOST_TRIES 16

/* Bytes of a call's side word, which say yes by being shared. */
enum { SHOWS_FAILURE, GIVES_UP };

static bool is_worth_probing(uint64_t call)
{
	static struct map probes;
	uint64_t state = mix(call, quick_state()) | 1, count = map_get(&probes, call);
	if (control->is_replay || count == MOST_PROBES || map_get(&probes, state))
		return false;
	map_put(&probes, call, count + 1);
	map_put(&probes, state, 1);
	return true;
}

/* A probe that is cut short, or whose process cannot be made, counts as a difference. */
static void mark_if_failure_shows(uint64_t marks, uint64_t address, uint32_t size)
{
	/* A probe would end where it first shared the word. */
	touch(address, size, TOUCH_WRITE | TOUCH_SHARE);
	struct outcome at_once = look_ahead(address, 0);
	struct outcome retried = is_probing ? at_once : look_ahead(address, 1);
	struct outcome persistent = !is_probing && retried.tries > 1 ? look_ahead(address, MOST_TRIES) : retried;
	if (is_probing)
		return;
	bool gives_up = persistent.tries > 1 && !persistent.has_succeeded;
	if (gives_up || !retried.has_succeeded || retried.state != at_once.state)
		touch(marks + SHOWS_FAILURE, 1, TOUCH_SHARE);
	if (gives_up)
		touch(marks + GIVES_UP, 1, TOUCH_SHARE);
}

static bool chooses_to_fail(uint64_t marks, uint64_t address)
{
	struct local *local = &self->local;
	if (local->failing_tries && local->failing_word == address) {
		local->failing_tries--;
		return true;
	}
	local->failing_word = local->failing_tries = 0;
	if (local->has_failed_weakly || !touch(marks + SHOWS_FAILURE, 1, TOUCH_READ))
		return false;
	uint32_t choice = choose(2 + touch(marks + GIVES_UP, 1, TOUCH_READ));
	local->has_failed_weakly = choice;
	if (choice == 2)
		local->failing_word = address, local->failing_tries = MOST_TRIES - 1;
	return choice;
}

bool fails_without_cause(uint64_t address, uint32_t size, value_t expected, value_t desired)
{
	if (!settings->tracks_dependencies || starting_up || control->keeps_old_events)
		return false;
	if (runs_forward)
		return choose(2);
	/* The depth tells apart most callers of a wrapper that has not been inlined. */
	uint64_t call = mix(guest_site(), guest->general[STACK_POINTER] % THREAD_STRIDE) >> 5 << 1 | 2;
	uint64_t marks = side_word(call, SIDE_WEAK_SWAP);
	if (!is_probing && !(touch(marks + SHOWS_FAILURE, 1, TOUCH_READ) | touch(marks + GIVES_UP, 1, TOUCH_READ)) && is_worth_probing(call))
		mark_if_failure_shows(marks, address, size);
	if (is_probing)
		return fails_in_probe(&(struct event){.op = OP_RESERVE, .address = address, .size = size, .value = expected}, desired);
	return chooses_to_fail(marks, address);
}
