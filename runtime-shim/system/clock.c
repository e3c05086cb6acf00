/* The clocks by their ids, and chance. All are the same in every run. */
#include <time.h>

#include "kernel.h"
#include "world.h"

/* What the clocks show when the program starts. They differ, so that mixing them up shows. */
#define SINCE_BOOT (1000 * NANOSECONDS)
#define SUSPENDED (500 * NANOSECONDS)
#define ADJUSTED (3 * NANOSECONDS)
#define SINCE_EPOCH (1700001000 * NANOSECONDS)
#define LEAP_SECONDS (37 * NANOSECONDS)
#define NO_ORIGIN 0
/* In the negative id of a CPU clock, below the complement of its owner's id. */
#define OF_THREAD 4
#define OWNER_SHIFT 3

uint64_t start_on(int clock)
{
	switch (clock) {
	case CLOCK_REALTIME:
	case CLOCK_REALTIME_COARSE:
	case CLOCK_REALTIME_ALARM:
		return SINCE_EPOCH;
	case CLOCK_TAI:
		return SINCE_EPOCH + LEAP_SECONDS;
	case CLOCK_MONOTONIC:
	case CLOCK_MONOTONIC_COARSE:
		return SINCE_BOOT;
	case CLOCK_MONOTONIC_RAW:
		return SINCE_BOOT - ADJUSTED;
	case CLOCK_BOOTTIME:
	case CLOCK_BOOTTIME_ALARM:
		return SINCE_BOOT + SUSPENDED;
	default:
		return NO_ORIGIN;
	}
}

uint64_t meter_of(int clock)
{
	if (clock >= 0)
		return clock == CLOCK_PROCESS_CPUTIME_ID ? WORLD_CPU_TIME
		       : clock == CLOCK_THREAD_CPUTIME_ID ? word_of(self->id, WORD_CPU_TIME)
							  : 0;
	int owner = ~(clock >> OWNER_SHIFT);
	uint32_t thread = thread_with_id(owner);
	if ((clock & 3) == 3 || (clock & OF_THREAD && thread == NO_THREAD) || owner >= 1 << 22)
		return 0;
	if (clock & OF_THREAD)
		return word_of(thread_by_id(thread)->id, WORD_CPU_TIME);
	if (owner && owner != PROCESS_ID)
		refuse(REFUSE_OUTSIDER, 0);
	return WORLD_CPU_TIME;
}

static void charge(uint64_t meter, uint64_t time)
{
	struct update total = reserve(meter, 8, INTERNALLY, 0, (struct taint){0});
	settle(&total, total.value + time);
}

uint64_t time_used(uint64_t meter)
{
	if (self->progress.uncharged) {
		charge(WORLD_CPU_TIME, self->progress.uncharged);
		charge(word_of(self->id, WORD_CPU_TIME), self->progress.uncharged);
		self->progress.uncharged = 0;
	}
	return get(meter, 8);
}

uint64_t time_on(int clock)
{
	uint64_t origin = start_on(clock), meter = origin ? 0 : meter_of(clock);
	if (!origin && !meter)
		return BAD_DEADLINE;
	uint64_t now = read_clock();
	return origin ? origin + now : time_used(meter);
}

/* Stamping a file must not count as a reading of the clock, which would make time pass. */
uint64_t real_time(void)
{
	return SINCE_EPOCH + self->progress.clock;
}

uint64_t random_word(void)
{
	return mix(self->id, ++self->local.random);
}

void random_bytes(uint64_t to, uint64_t size)
{
	for (uint64_t done = 0; done < size; done += 8)
		write_bytes(to + done, &(uint64_t){random_word()}, MIN(8, size - done), PLAINLY);
}
