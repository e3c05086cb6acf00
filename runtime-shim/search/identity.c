/* Names a thread's state for the search that merges states.
 *
 * A fingerprint tells the laps of one run apart. Two runs that come to one place by different ways
 * can differ in more, so this adds the parts of `struct progress` that steer later events. thread/state.h
 * says of each other part why it does not. */
#include "identity.h"

#include "laps.h"
#include "thread/fingerprint.h"

/* Whether time can show in what any thread does. Until then, sleeps leave no trace. */
static bool is_time_visible;

void watch_identity(void)
{
	const struct progress *progress = &self->progress;
	if (is_time_visible || !(progress->hurry || progress->sleeps.count || self->local.task.inherited.awaits_timer))
		return;
	is_time_visible = true;
	control->discovered |= is_identifying();
}

static uint64_t hash_recent(uint64_t seed, const struct recent *recent)
{
	return recent->count ? hash_bytes(mix(seed, recent->count % LENGTH(recent->states)), recent->states, sizeof recent->states) : seed;
}

value_t identity(void)
{
	const struct progress *progress = &self->progress;
	uint64_t halves[2];
	to_words(halves, fingerprint());
	for (int half = 0; half < 2; half++) {
		uint64_t hash = hash_bytes(halves[half], progress, offsetof(struct progress, end_of_steering));
		hash = mix(mix(hash, is_time_visible ? progress->clock : 0), progress->timed_states ? progress->stores : 0);
		halves[half] = hash_recent(hash_recent(hash_lap(hash), &progress->sleeps), &progress->spins);
	}
	return from_words(halves);
}
