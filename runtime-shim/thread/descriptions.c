/* Keeps what only a report needs to know of a thread: its name, and what its endless loop reads.
 * None of this is a part of the thread's state. */
#include "descriptions.h"

#include "state.h"

#define LAP_ACCESSES 256

static value_t names[MOST_THREADS];
static uint64_t *lap_reads[MOST_THREADS];

void note_thread_name(uint32_t thread, value_t name)
{
	names[thread] = name;
}

void report_thread_name(void)
{
	control->thread_name[0] = names[self->id];
	control->thread_name[1] = names[self->id] >> 64;
}

/* A loop that reads only private memory has no events. Without permits, its accesses come to the shim. */
void watch_lap(void)
{
	if (!lap_reads[self->id])
		lap_reads[self->id] = allocate(sizeof control->lap_reads);
	self->progress.lap_accesses_left = LAP_ACCESSES;
	self->progress.lap_read_count = 0;
	revoke_permits(&self->permits);
}

void note_lap_access(uint64_t address, uint64_t size, bool writes)
{
	struct progress *progress = &self->progress;
	uint64_t *reads = lap_reads[self->id], read = address | MIN(size, 16) << LAP_SIZE_SHIFT;
	progress->lap_accesses_left--;
	revoke_permits(&self->permits);
	for (uint32_t i = 0; i < progress->lap_read_count; i++)
		if (reads[i] == read)
			return;
	if (!writes && progress->lap_read_count < LENGTH(control->lap_reads))
		reads[progress->lap_read_count++] = read;
}

void report_lap(void)
{
	for (uint32_t i = 0; i < LENGTH(control->lap_reads); i++)
		control->lap_reads[i] = i < self->progress.lap_read_count ? lap_reads[self->id][i] : 0;
}

/* Inside a hook, the thread is shown at its call of the hooked function. */
void report_registers(void)
{
	control->registers = *guest;
	isa_report_vectors(control->vectors);
	control->registers.pc = guest_site();
	report_thread_name();
	memcpy(control->announced, context->announced, sizeof control->announced);
	if (self->site && self->site->kind == SITE_HOOK)
		control->registers.general[STACK_POINTER] += RETURN_ADDRESS_SIZE;
}
