/* What an observation (livelock.c) keeps. */
#pragma once

#include "runner.h"

#define MOST_KEPT 96
struct lap {
	uint64_t observation, state, round;
	uint32_t looks;
};

/* A line that has been written, as it was before. */
struct kept {
	uint64_t address, sync_bytes, words[LINE / 8];
	/* The thread whose stack or tables it is, or that it is nobody's. */
	uint32_t owner;
};

extern bool is_observing;
extern struct kept *kept_lines;
extern uint32_t kept_count;
/* A lap counts only in its own observation, and only if no thread has changed its own memory since. */
extern uint64_t observation, lap_round;

void stop_observing(void);
bool is_kept(uint64_t line);
void keep_line(uint64_t address, uint64_t sync_bytes);
void note_failed_try(uint64_t address, uint32_t size);
bool is_lapping(const struct runner *runner);
