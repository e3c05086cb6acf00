/* Runs code that the program has generated, and may change at any time.
 *
 * No branch is ever linked to such code. Each comes here, and goes on in the translation of the bytes
 * that are there now. A block ends after its first store, so it cannot change itself unnoticed.
 * In a search those bytes might be another thread's or another run's, so there it is refused. */
#include "generated.h"

#include "forward/forward.h"
#include "system/mappings.h"
#include "thread/endings.h"

struct version {
	uint64_t code, hash, size, protections;
};

static struct map versions;

/* 0 if the address is not executable. */
uint64_t generated_code_at(uint64_t pc)
{
	if (!may_be_generated(pc))
		return 0;
	if (!starting_up && !runs_forward)
		halt(CAUSE_GENERATED_CODE, pc);
	struct version *version = (struct version *)map_get(&versions, pc);
	if (!version)
		map_put(&versions, pc, (uint64_t)(version = allocate(sizeof *version)));
	if (version->code && version->protections == protection_changes && version->hash == hash_bytes(0, (void *)pc, version->size))
		return version->code;
	if (runs_forward)
		note_unsearchable();
	uint64_t size = isa_can_read(pc + GENERATED_WINDOW - 1) ? GENERATED_WINDOW : PAGE_BYTES - pc % PAGE_BYTES;
	uint64_t code = ask(REPLY_GENERATED, pc, size);
	isa_code_added(code, control->words[1]);
	*version = (struct version){code, hash_bytes(0, (void *)pc, size), size, protection_changes};
	return code;
}
