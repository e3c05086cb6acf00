/* pthread_cancel, and the functions that set or test the state of cancellation. */
#include "hooks.h"
#include "system/alerts.h"
#include "system/cancellation.h"
#include "system/kernel.h"
#include "thread/endings.h"
#include "thread/prototype.h"

static int request(uint64_t handle)
{
	uint32_t thread = own_handle() ? thread_of_handle(handle) : self->id;
	if (thread == UINT32_MAX)
		fail(CAUSE_JOIN_INVALID, handle);
	if (thread == self->id) {
		self->local.has_cancelled_itself = true;
		return 0;
	}
	alert(thread, ALERT_CANCEL);
	ring(thread);
	return 0;
}

/* For both the state and the type, 0 is the default and 1 the other. */
static int exchange(bool *setting, uint32_t value, uint64_t out)
{
	if (value > 1)
		return EINVAL;
	if (out)
		store(out, 4, *setting, PLAINLY, (struct taint){0});
	*setting = value;
	return 0;
}

uint64_t cancellation_hook(const Site *site)
{
	int error = 0;
	if (site->code == HOOK_CANCEL)
		error = request(argument(0));
	else if (site->code == HOOK_CANCEL_STATE)
		error = exchange(&self->local.ignores_cancel, argument(0), argument(1));
	else if (site->code == HOOK_CANCEL_TYPE)
		error = exchange(&self->local.cancels_at_once, argument(0), argument(1));
	if (site->code == HOOK_TEST_CANCEL || self->local.cancels_at_once)
		test_cancel();
	return error;
}
