/* Probes: copies of the process that look ahead from a weak compare-and-swap (library/weak_swaps.c). */
#include "probes.h"

#include <signal.h>
#include <sys/prctl.h>

#include "thread/fingerprint.h"

#define MOST_REMEMBERED 32
bool is_probing;

struct memory {
	uint32_t run, count;
	struct seen {
		value_t value;
		uint64_t address;
		uint32_t size;
	} seen[MOST_REMEMBERED];
};
static struct memory *memories[MOST_THREADS];

static struct {
	uint64_t address, swapped;
	value_t last_try;
	uint32_t failures_left, tries;
	bool has_succeeded, is_in_idle_lap;
} probe;

static struct memory *own_memory(void)
{
	struct memory *memory = memories[self->id] = memories[self->id] ?: allocate(sizeof *memory);
	if (memory->run != self->run)
		*memory = (struct memory){.run = self->run};
	return memory;
}

static struct seen *find_seen(const struct event *event)
{
	struct memory *memory = own_memory();
	for (struct seen *seen = memory->seen; seen < memory->seen + MIN(memory->count, MOST_REMEMBERED); seen++)
		if (seen->address == event->address && seen->size == event->size)
			return seen;
	return NULL;
}

void remember_value(const struct event *event, value_t value)
{
	if (!settings->tracks_dependencies || !event->size)
		return;
	struct memory *memory = own_memory();
	*(find_seen(event) ?: &memory->seen[memory->count++ % MOST_REMEMBERED]) = (struct seen){value, event->address, event->size};
}

void end_probe(uint64_t next)
{
	control->words[2] = mix(mix(fingerprint(), next), probe.swapped);
	control->words[3] = (uint64_t)probe.tries << 2 | probe.is_in_idle_lap << 1 | probe.has_succeeded;
	for (;;)
		kernel(SYS_exit_group, 0);
}

static NORETURN void end_probe_at(const struct event *event)
{
	end_probe(mix(mix(mix(event->op, event->address), event->value), event->value >> 64));
}

value_t probe_value(const struct event *event)
{
	const struct seen *seen = probe.has_succeeded || event->op != OP_LOAD ? NULL : find_seen(event);
	if (!seen)
		end_probe_at(event);
	return seen->value;
}

Record *probe_event(const struct event *event)
{
	const struct seen *seen = event->op == OP_STORE ? find_seen(event) : NULL;
	if (probe.has_succeeded || !(event->op == OP_FENCE || (seen && seen->value == event->value)))
		end_probe_at(event);
	return NULL;
}

/* Calls into the shim may do what no copy should, such as ask for a thread's number. */
void probe_site(const Site *site)
{
	uint64_t arguments[6];
	bool is_harmless = site->kind == SITE_SYSCALL ? isa_syscall_arguments(arguments) == SYS_sched_yield
			   : site->kind == SITE_HOOK  ? IS_HOOK_ATOMIC(site->code) || IS_HOOK_STRING(site->code)
						      : site->kind != SITE_RETURN;
	if (!is_harmless)
		end_probe(site->kind == SITE_RETURN ? guest->general[RESULT_REGISTER] : site->pc);
}

struct outcome look_ahead(uint64_t address, uint32_t failures)
{
	uint32_t discovered = control->discovered;
	control->words[2] = failures;
	control->words[3] = 0;
	kernel(SYS_rt_sigprocmask, SIG_BLOCK, &(uint64_t){BIT(SIGCHLD - 1)}, NULL, 8);
	long child = kernel(SYS_clone, SIGCHLD);
	if (!child) {
		kernel(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
		is_probing = true;
		probe.address = address;
		probe.failures_left = failures;
		return (struct outcome){0};
	}
	while (!failed(child) && kernel(SYS_wait4, child, NULL, 0) == -EINTR) {
	}
	control->discovered = discovered;
	return (struct outcome){control->words[2], control->words[3] >> 2, control->words[3] & 1, control->words[3] & 2};
}

bool fails_in_probe(const struct event *swap, value_t desired)
{
	if (probe.has_succeeded || swap->address != probe.address)
		end_probe_at(swap);
	remember_value(swap, swap->value);
	value_t state = fingerprint();
	probe.is_in_idle_lap = probe.tries++ && state == probe.last_try;
	probe.last_try = state;
	probe.swapped = mix(mix(mix(mix(0, swap->value), swap->value >> 64), desired), desired >> 64);
	probe.has_succeeded = !probe.failures_left--;
	return !probe.has_succeeded;
}
