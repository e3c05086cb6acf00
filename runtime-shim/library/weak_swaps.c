/* Lets a weak compare-and-swap fail without cause, where that could make a difference.
 *
 * In a retry loop it makes none, and to try it there would multiply the executions. So the search first
 * probes: copies of the process go on from the call, on the values that the thread has last seen, one
 * with success at once and one after a failure. If both swap in the same value and come to the same
 * state, the failure is an idle lap. If not, the call is marked, the search starts again, and each thread
 * then chooses whether to fail at one of its marked calls. */
#include "weak_swaps.h"

#include <signal.h>
#include <sys/prctl.h>

#include "sharing.h"
#include "waiting.h"

#define MOST_REMEMBERED 32
/* In how many different states one call is probed. */
#define MOST_PROBES 4
/* A loop that gives up after at most so many tries is made to. */
#define MOST_TRIES 16

/* Bytes of a call's side word, which say yes by being shared. */
enum { SHOWS_FAILURE, GIVES_UP };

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
	uint32_t failures_left, tries;
	bool has_succeeded;
} probe;

struct outcome {
	uint64_t state;
	uint32_t tries;
	bool has_succeeded;
};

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
	control->words[3] = (uint64_t)probe.tries << 1 | probe.has_succeeded;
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
			   : site->kind == SITE_HOOK  ? site->code >= HOOK_ATOMIC_LOAD || (site->code >= HOOK_MEMMOVE && site->code < HOOK_CREATE)
						      : site->kind != SITE_RETURN;
	if (!is_harmless)
		end_probe(site->kind == SITE_RETURN ? guest->general[RESULT_REGISTER] : site->pc);
}

/* In the copy, it returns with `is_probing` set. */
static struct outcome look_ahead(uint64_t address, uint32_t failures)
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
	return (struct outcome){control->words[2], control->words[3] >> 1, control->words[3] & 1};
}

static bool is_worth_probing(uint64_t call)
{
	static struct map probes;
	uint64_t state = mix(call, quick_state()) | 1, count = map_get(&probes, call);
	if (control->is_replay || count == MOST_PROBES || map_get(&probes, state))
		return false;
	map_put(&probes, call, count + 1);
	map_put(&probes, state, 1);
	return true;
}

/* A probe that is cut short, or whose process cannot be made, counts as a difference. */
static void mark_if_failure_shows(uint64_t marks, uint64_t address, uint32_t size)
{
	/* A probe would end where it first shared the word. */
	touch(address, size, TOUCH_WRITE | TOUCH_SHARE);
	struct outcome at_once = look_ahead(address, 0);
	struct outcome retried = is_probing ? at_once : look_ahead(address, 1);
	struct outcome persistent = !is_probing && retried.tries > 1 ? look_ahead(address, MOST_TRIES) : retried;
	if (is_probing)
		return;
	bool gives_up = persistent.tries > 1 && !persistent.has_succeeded;
	if (gives_up || !retried.has_succeeded || retried.state != at_once.state)
		touch(marks + SHOWS_FAILURE, 1, TOUCH_SHARE);
	if (gives_up)
		touch(marks + GIVES_UP, 1, TOUCH_SHARE);
}

static bool fails_in_probe(const struct event *swap, value_t desired)
{
	if (probe.has_succeeded || swap->address != probe.address)
		end_probe_at(swap);
	remember_value(swap, swap->value);
	probe.tries++;
	probe.swapped = mix(mix(mix(mix(0, swap->value), swap->value >> 64), desired), desired >> 64);
	probe.has_succeeded = !probe.failures_left--;
	return !probe.has_succeeded;
}

static bool chooses_to_fail(uint64_t marks, uint64_t address)
{
	struct local *local = &self->local;
	if (local->failing_tries && local->failing_word == address) {
		local->failing_tries--;
		return true;
	}
	local->failing_word = local->failing_tries = 0;
	if (local->has_failed_weakly || !touch(marks + SHOWS_FAILURE, 1, TOUCH_READ))
		return false;
	uint32_t choice = choose(2 + touch(marks + GIVES_UP, 1, TOUCH_READ));
	local->has_failed_weakly = choice;
	if (choice == 2)
		local->failing_word = address, local->failing_tries = MOST_TRIES - 1;
	return choice;
}

bool fails_without_cause(uint64_t address, uint32_t size, value_t expected, value_t desired)
{
	if (!settings->tracks_dependencies || starting_up || control->keeps_old_events)
		return false;
	if (runs_forward)
		return choose(2);
	/* The depth tells apart most callers of a wrapper that has not been inlined. */
	uint64_t call = mix(guest_site(), guest->general[STACK_POINTER] % THREAD_STRIDE) >> 5 << 1 | 2;
	uint64_t marks = side_word(call, SIDE_WEAK_SWAP);
	if (!is_probing && !(touch(marks + SHOWS_FAILURE, 1, TOUCH_READ) | touch(marks + GIVES_UP, 1, TOUCH_READ)) && is_worth_probing(call))
		mark_if_failure_shows(marks, address, size);
	if (is_probing)
		return fails_in_probe(&(struct event){.op = OP_RESERVE, .address = address, .size = size, .value = expected}, desired);
	return chooses_to_fail(marks, address);
}
