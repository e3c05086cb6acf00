/* The kernel as the program sees it: clocks, files and pipes that are the same in every execution.
 * Their state is memory of the checked process, so threads share it like any other. */
#pragma once

#include "base/runtime.h"

#define PROCESS_ID 4000
#define PROCESSORS 4
#define MEMORY_SIZE (8ull << 30)
#define RESIDENT_KIB 8192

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
/* BAD_DEADLINE if there is no such clock. */
uint64_t time_on(int clock);
uint64_t random_word(void);
void random_bytes(uint64_t to, uint64_t size);

/* futexes.c */
void wake_joiner(uint64_t address);

/* The families of calls that kernel.h does not list. */
int64_t clock_syscall(uint64_t number, const uint64_t *arguments);
int64_t futex_syscall(uint64_t number, const uint64_t *arguments);
int64_t mapping_syscall(uint64_t number, const uint64_t *arguments);
int64_t task_syscall(uint64_t number, const uint64_t *arguments);
