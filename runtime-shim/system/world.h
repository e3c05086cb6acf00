/* The kernel as the program sees it: clocks, files and pipes that are the same in every execution.
 * Their state is memory of the checked process, so threads share it like any other. */
#pragma once

#include "access.h"

#define PROCESS_ID 4000
#define PROCESSORS 4

#define WORLD_CLOCK (WORLD_BASE + 64)
#define WORLD_SIDE_WORDS (WORLD_BASE + 0x10000)
#define SIDE_WORDS (1ull << 20)
/* kernel.h lays out what follows. */
#define WORLD_KERNEL (WORLD_SIDE_WORDS + SIDE_WORDS * 8)

/* What an emulated system call returns if it is not one of its family. */
#define NOT_EMULATED INT64_MIN

/* clock.c. Deadlines are nanoseconds on the monotonic clock. */
#define BAD_DEADLINE (UINT64_MAX - 1)
uint64_t read_deadline(uint64_t timespec);
uint64_t deadline_after(uint64_t timespec);
uint64_t read_clock(void);
/* Moves the thread's clock to the deadline, and returns ETIMEDOUT. */
int time_out(uint64_t deadline);
uint64_t random_word(void);
void random_bytes(uint64_t to, uint64_t size);
int64_t clock_syscall(uint64_t number, const uint64_t *arguments);

/* transfer.c. A part is in the program's memory, unless it has `text`. */
struct part {
	uint64_t address, size;
	const char *text;
};
#define AT_POSITION UINT64_MAX
int64_t write_parts(int descriptor, const struct part *parts, uint32_t count, uint64_t offset);

int64_t mapping_syscall(uint64_t number, const uint64_t *arguments);
int64_t task_syscall(uint64_t number, const uint64_t *arguments);
