/* Stops the run for the controller. */
#include <signal.h>

#include "runner.h"
#include "thread/descriptions.h"

Moment moment_of(uint8_t kind, const struct event *event)
{
	Moment moment = {
		.address = event->address,
		.site = guest_site(),
		.step = me->step,
		.thread = me->id,
		.size = event->size,
		.kind = kind,
		.op = event->op,
		.order = event->order,
		.traits = event->traits,
		.label = event->label,
	};
	to_words(moment.value, event->value);
	return moment;
}

void leave_process(void)
{
	for (;;)
		kernel(SYS_exit_group, 0);
}

/* The controller may look at the process, and may have the run repeated meanwhile. */
void tell(Moment moment)
{
	report_registers();
	control->moment = moment;
	control->counts = counts;
	uint64_t answer = ask(REPLY_MOMENT, 0, 0);
	if (answer == ANSWER_PARK) {
		kernel(SYS_kill, counts.process, SIGSTOP);
		answer = control->words[0];
	}
	if (answer == ANSWER_END)
		leave_process();
	plan.pause_at = control->plan.pause_at;
}

void add_work(uint64_t work)
{
	control->counts.work = counts.work += work;
	if (counts.work >= plan.pause_at)
		tell(moment_of(MOMENT_PAUSE, &(struct event){0}));
}
