/* What a test asks of the checker through include/moca.h, or through `__VERIFIER_assume`. */
#include "events/events.h"
#include "hooks.h"
#include "system/kernel.h"
#include "thread/endings.h"

#define MAGIC 0x6d6f63612d72756e

enum { REQUEST_CUT = 1, REQUEST_CHOOSE };

void assume(bool condition)
{
	if (!condition)
		halt(CAUSE_ASSUMPTION, 0);
}

bool answer_request(const uint64_t *arguments, int64_t *answer)
{
	if (arguments[0] != MAGIC)
		return false;
	assume(arguments[1] != REQUEST_CUT && arguments[2]);
	if (arguments[1] != REQUEST_CHOOSE || arguments[2] > MOST_CHOICES)
		refuse(REFUSE_ARGUMENT, arguments[2]);
	/* Start-up runs only once, so it ends here. */
	if (starting_up && arguments[2] > 1)
		end_startup();
	*answer = -(int64_t)choose(arguments[2]);
	/* A later `getpid` would find the magic still there. The header expects to lose this register. */
	guest->general[isa_argument_register(0)] = 0;
	return true;
}
