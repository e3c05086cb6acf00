/* Starts, parks and ends a forward run, which is a child of the process at its snapshot. */
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "base/translations.h"
#include "forward.h"
#include "history.h"
#include "observation.h"
#include "thread/fibers.h"

static long parked;

void forward_finish(Record ending)
{
	struct event event = {.op = ending.op, .address = ending.address, .value = from_words(ending.value)};
	/* Other threads may run until the process exits. A failure counts at once. */
	if (ending.op != OP_FAIL && ending.op != OP_HALT) {
		me->is_point = true;
		begin_event(&event);
	}
	if (ending.op == OP_END && narrated_count)
		narrate(&event, 0, 0);
	if (ending.op == OP_END || ending.op == OP_SPIN)
		leave_run(ending.op == OP_END ? ENDED : SPINNING, event.value);
	end_run(moment_of(MOMENT_END, &event));
}

/* What one thread prints to one stream without a break is one record. */
void forward_output(uint8_t label, const void *text, uint32_t size)
{
	if (settings->orders_output && label == LABEL_STDOUT) {
		me->is_point = true;
		begin_event(&(struct event){.op = OP_OUTPUT, .label = label});
	}
	stop_observing();
	Record *record = CHANNEL(Record, RECORDS_AT) + control->records - 1;
	if (!control->records || record->label != label || record->site != me->id || control->text + size > TEXT_CAPACITY) {
		record = add_record(0, size);
		*record = (Record){.value = {control->text}, .site = me->id, .op = OP_OUTPUT, .label = label};
	}
	memcpy(CHANNEL(char, TEXT_AT) + control->text, text, size);
	record->value[1] += size;
	control->text += size;
}

static void read_inputs(void)
{
	for (uint32_t left = plan.inputs; left; left--) {
		Item item = take_item();
		if (item.size == INPUT_RACY_SITE)
			add_racy_site(item.address);
		else if (item.size == INPUT_DEVIATION)
			add_deviation(item.value[0], item.value[1]);
		else if (item.size == INPUT_NARRATE)
			add_narrated(item.value[0], item.value[1]);
		else
			add_watch(item);
	}
}

static NORETURN void run(long parent)
{
	kernel(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
	if (kernel(SYS_getppid) != parent)
		leave_process();
	plan = control->plan;
	counts.process = kernel(SYS_getpid);
	control->counts = counts;
	runs_forward = true;
	read_inputs();
	make_permits(&permits);
	start_pages();
	start_decisions();
	start_scheduler();
	run_from_snapshot(permits.table);
}

/* Leaves the child's status for the controller, which is 0 if it has ended as told. */
static void await_child(long child)
{
	int status = 0;
	while (kernel(SYS_wait4, child, &status, WUNTRACED) == -EINTR) {
	}
	if (WIFSTOPPED(status))
		parked = child;
	control->words[1] = WIFSTOPPED(status) ? 0 : (uint32_t)status;
}

void start_forward_run(void)
{
	learn_translations();
	/* Under ptrace, each delivery would stop this process. */
	kernel(SYS_rt_sigprocmask, SIG_BLOCK, &(uint64_t){BIT(SIGCHLD - 1)}, NULL, 8);
	long parent = kernel(SYS_getpid), child = kernel(SYS_clone, SIGCHLD);
	if (!child)
		run(parent);
	if (failed(child))
		control->words[1] = child;
	else
		await_child(child);
}

void resume_forward_run(void)
{
	long child = parked;
	ASSERT(child);
	parked = 0;
	kernel(SYS_kill, child, SIGCONT);
	await_child(child);
}
