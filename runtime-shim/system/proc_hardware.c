/* The files of /proc that tell of the hardware, which must agree with what the calls say of it. */
#include <time.h>

#include "base/text.h"
#include "disk.h"
#include "kernel.h"
#include "world.h"

#define MOST_TEXT 2048

static char *append_size(char *to, const char *name, uint64_t bytes)
{
	return append(append_number(append(append(to, name), ":    "), bytes >> 10), " kB\n");
}

static char *append_memory(char *to)
{
	to = append_size(append_size(to, "MemTotal", MEMORY_SIZE), "MemFree", MEMORY_SIZE / 2);
	to = append_size(append_size(append_size(to, "MemAvailable", MEMORY_SIZE / 2), "Buffers", 0), "Cached", 0);
	to = append_size(append_size(append_size(to, "SwapTotal", 0), "SwapFree", 0), "Shmem", 0);
	return append_size(append(to, "HugePages_Total:    0\nHugePages_Free:    0\n"), "Hugepagesize", 2 << 20);
}

/* The processors have been idle since the start. */
static char *append_ticks(char *to)
{
	uint64_t seconds = start_on(CLOCK_BOOTTIME) / NANOSECONDS;
	for (int processor = -1; processor < PROCESSORS; processor++) {
		to = processor < 0 ? append(to, "cpu ") : append_number(append(to, "cpu"), processor);
		to = append_number(append(to, " 0 0 0 "), seconds * 100 * (processor < 0 ? PROCESSORS : 1));
		to = append(to, " 0 0 0 0 0 0\n");
	}
	to = append_number(append(to, "intr 0\nctxt 0\nbtime "), start_on(CLOCK_REALTIME) / NANOSECONDS - seconds);
	return append(to, "\nprocesses 1\nprocs_running 1\nprocs_blocked 0\n");
}

static char *append_uptime(char *to)
{
	uint64_t seconds = start_on(CLOCK_BOOTTIME) / NANOSECONDS;
	return append(append_number(append(append_number(to, seconds), ".00 "), seconds * PROCESSORS), ".00\n");
}

/* Returns the value that a line of the host's first processor has for this one, or -1 for the host's. */
static int own_value(const char *line, int processor)
{
	if (starts_with(line, "siblings") || starts_with(line, "cpu cores"))
		return PROCESSORS;
	/* The host's changes from moment to moment. */
	if (starts_with(line, "cpu MHz"))
		return 3000;
	bool is_number = starts_with(line, "processor") || starts_with(line, "core id") || starts_with(line, "apicid") ||
			 starts_with(line, "initial apicid");
	return is_number ? processor : -1;
}

/* Each processor is a core like the host's first. */
static char *append_processors(char *to, const char *host, uint64_t size)
{
	for (int processor = 0; processor < PROCESSORS; processor++) {
		for (const char *at = host; at < host + size && *at != '\n'; at++) {
			int value = own_value(at, processor);
			for (bool is_name = true; at < host + size && *at != '\n'; at++) {
				if (is_name || value < 0)
					*to++ = *at;
				is_name &= *at != ':';
			}
			to = append(value < 0 ? to : append_number(append(to, " "), value), "\n");
		}
		to = append(to, "\n");
	}
	return to;
}

void retell_hardware(struct original *file)
{
	const char *name = file->name;
	bool is_host_like = is_same(name, "cpuinfo");
	char *text = allocate(MOST_TEXT + (is_host_like ? PROCESSORS * MIN(file->size, 8 * MOST_TEXT) : 0));
	char *end = is_host_like	     ? append_processors(text, file->bytes, MIN(file->size, 8 * MOST_TEXT)) :
		    is_same(name, "meminfo") ? append_memory(text) :
		    is_same(name, "stat")    ? append_ticks(text) :
		    is_same(name, "uptime")  ? append_uptime(text) :
					       append(append_number(append(text, "0.00 0.00 0.00 1/1 "), PROCESS_ID), "\n");
	file->bytes = text;
	file->size = end - text;
}
