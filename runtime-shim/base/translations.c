/* Finds the translation of an address, and asks the controller for one that is missing. */
#include "translations.h"

static struct map translations;

/* Other processes of the check may have had blocks translated too. */
void learn_translations(void)
{
	static uint64_t known;
	for (; known < MIN(control->blocks, BLOCKS_CAPACITY); known++) {
		const Translation *block = CHANNEL(Translation, BLOCKS_AT) + known;
		/* The code that all blocks share comes before the first. */
		isa_code_added(known ? block->code : CHANNEL_BASE + CODE_AT, block->end);
		map_put(&translations, ~block->pc, block->code);
	}
}

uint64_t translation_of(uint64_t pc)
{
	uint64_t code;
	for (learn_translations(); !(code = map_get(&translations, ~pc)); learn_translations())
		ask(REPLY_TRANSLATE, pc, 0);
	return code;
}

void forget_jumps(void)
{
	/* An empty entry would match a jump to address 0. */
	*(uint64_t *)memset(CHANNEL(uint64_t, JUMPS_AT), 0, JUMPS_CAPACITY * sizeof(uint64_t)) = 1;
}
