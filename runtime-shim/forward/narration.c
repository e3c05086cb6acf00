/* Tells the controller of races, and of the accesses that it has asked to see.
 *
 * The history says which thread made the earlier access of a race, and in which epoch, but keeps no
 * stack. So the controller repeats the run with a watch on that access, and looks at it then. */
#include "runner.h"

/* How many lines one pair of instructions is reported on: their evidence may differ by object. */
#define MOST_PER_PAIR 4

static struct watch {
	uint64_t address, site;
	uint32_t time, thread, number;
	bool writes;
} watches[MOST_WATCHES];
static struct range {
	uint64_t first, last;
} narrated[MOST_WATCHES];
uint32_t watch_count, narrated_count;

void add_watch(Item item)
{
	if (watch_count < MOST_WATCHES) {
		uint64_t when = item.value[0];
		watches[watch_count] = (struct watch){item.address, item.value[1], when, when >> 32, watch_count, item.size == INPUT_WATCH_WRITE};
		watch_count++;
	}
}

void add_narrated(uint64_t first, uint64_t last)
{
	if (narrated_count < MOST_WATCHES)
		narrated[narrated_count++] = (struct range){first, last};
}

static bool is_due(const struct watch *watch)
{
	return watch->thread == me->id && watch->time == epoch_of(me);
}

bool has_watch_due(void)
{
	for (const struct watch *watch = watches; watch < watches + watch_count; watch++)
		if (is_due(watch))
			return true;
	return false;
}

uint64_t watched_bytes(uint64_t line)
{
	uint64_t bytes = 0;
	for (const struct watch *watch = watches; watch < watches + watch_count; watch++)
		bytes |= watch->address - line < LINE && is_due(watch) ? BIT(watch->address - line) : 0;
	return bytes;
}

/* `site` is 0 for an ordinary access. */
void check_watches(const struct event *event, uint64_t site, bool writes)
{
	for (struct watch *watch = watches; watch < watches + watch_count;) {
		if (watch->address - event->address >= event->size || !is_due(watch) || watch->site != site || watch->writes != writes) {
			watch++;
			continue;
		}
		Moment moment = moment_of(MOMENT_WATCHED, event);
		moment.value[0] = watch->number;
		moment.flags = writes ? BIT(FLAG_WRITES) : 0;
		moment.step = site ? me->step : counts.steps;
		*watch = watches[--watch_count];
		tell(moment);
	}
}

static bool is_narrated(uint64_t step)
{
	for (const struct range *range = narrated; range < narrated + narrated_count; range++)
		if (range->first <= step && step <= range->last)
			return true;
	return false;
}

void narrate(const struct event *event, value_t value, uint8_t flags)
{
	if (!is_narrated(me->step))
		return;
	Moment moment = moment_of(MOMENT_STEP, event);
	moment.flags = flags;
	to_words(moment.value, value);
	tell(moment);
}

void narrate_store(const struct issued *store, uint8_t flags)
{
	if (!is_narrated(store->step))
		return;
	Moment moment = {.kind = MOMENT_PERFORMED, .step = store->step, .thread = store->origin.thread, .flags = flags};
	to_words(moment.value, store->value);
	tell(moment);
}

void report_race(const struct event *event, struct origin earlier, uint64_t address, uint8_t flags)
{
	static struct map reports;
	uint64_t pair = mix(mix(mix(0, guest_site()), earlier.site), flags) | 1, line = mix(pair, address / LINE) | 1;
	uint64_t count = map_get(&reports, pair);
	if (count >= MOST_PER_PAIR || map_get(&reports, line))
		return;
	map_put(&reports, pair, count + 1);
	map_put(&reports, line, 1);
	Moment moment = moment_of(MOMENT_RACE, event);
	moment.flags = flags;
	moment.other_site = earlier.site;
	moment.other_time = earlier.time;
	moment.other_thread = earlier.thread;
	moment.value[0] = address;
	tell(moment);
}
