/* The kernel as the program sees it: clocks, files and pipes that are the same in every execution.
 * Their state is memory of the checked process, so threads share it like any other. */
#pragma once

#include "access.h"

#define PROCESS_ID 4000
#define PROCESSORS 4
#define MEMORY_SIZE (8ull << 30)
#define RESIDENT_KIB 8192

#define WORLD_CPU_TIME (WORLD_BASE + 64)
#define WORLD_CLOCK (WORLD_BASE + 128)
#define WORLD_SIDE_WORDS (WORLD_BASE + 0x10000)
#define SIDE_WORDS (1ull << 20)
/* kernel.h lays out what follows. */
#define WORLD_KERNEL (WORLD_SIDE_WORDS + SIDE_WORDS * 8)

/* A byte for each page of the address space. */
#define WORLD_PROTECTIONS (WORLD_BASE + (1ull << 40))

/* What an emulated system call returns if it is not one of its family. */
#define NOT_EMULATED INT64_MIN

/* time.c. Times and deadlines are nanoseconds since the program started. */
#define BAD_DEADLINE (UINT64_MAX - 1)
/* Unlike a reading, it takes no time. */
uint64_t present(void);
uint64_t read_clock(void);
uint64_t deadline_in(uint64_t nanoseconds);
/* What the thread does next depends on the time that others have slept. */
void watch_clock(void);
/* Whether the thread has read the clock so often that it runs fast. */
bool is_hurried(void);
/* The events from here to `pass_time` or `time_out` happen at the deadline. */
void begin_wait(void);
void pass_time(uint64_t deadline);
/* The same, for a wait that has failed. Returns ETIMEDOUT. */
int time_out(uint64_t deadline);

/* clock.c. What a clock shows as the program starts. */
uint64_t start_on(int clock);
/* The word that counts a CPU clock's time, or 0 if the id names none; and what it shows. */
uint64_t meter_of(int clock);
uint64_t time_used(uint64_t meter);
/* Both give BAD_DEADLINE for what is invalid. */
uint64_t time_on(int clock);
uint64_t read_deadline(uint64_t timespec, int clock);
uint64_t random_word(void);
void random_bytes(uint64_t to, uint64_t size);
int64_t clock_syscall(uint64_t number, const uint64_t *arguments);

/* transfer.c. A part is in the program's memory, unless it has `text`. */
struct part {
	uint64_t address, size;
	const char *text;
};
#define AT_POSITION UINT64_MAX
/* Whether it leads to the output that the controller keeps. */
bool is_captured(int descriptor);
int64_t write_parts(int descriptor, const struct part *parts, uint32_t count, uint64_t offset);

/* futexes.c */
void wake_joiner(uint64_t address);
int64_t futex_syscall(uint64_t number, const uint64_t *arguments);

int64_t mapping_syscall(uint64_t number, const uint64_t *arguments);
int64_t task_syscall(uint64_t number, const uint64_t *arguments);
