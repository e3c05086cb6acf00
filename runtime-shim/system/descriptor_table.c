/* The one table of descriptors. Changes take its lock; a lookup only reads, so threads that merely
 * use their descriptors do not conflict. */
#include "descriptor_table.h"

struct description *description_of(int descriptor)
{
	return (uint32_t)descriptor < MOST_DESCRIPTORS ? GET(descriptor_table->entries[descriptor]) : NULL;
}

bool view_description(struct description *description, struct open *open)
{
	uint64_t object = description ? GET(description->object) : 0;
	if (object)
		*open = (struct open){description, object, target_in(object), kind_of(object), GET(description->flags)};
	return object;
}

bool find_open(int descriptor, struct open *open)
{
	return view_description(description_of(descriptor), open);
}

bool find_usable(int descriptor, struct open *open)
{
	return find_open(descriptor, open) && !(open->flags & O_PATH);
}

uint32_t descriptor_end(void)
{
	return GET(descriptor_table->end);
}

int next_descriptor(uint32_t least)
{
	for (uint32_t descriptor = least, end = descriptor_end(); descriptor < end; descriptor++)
		if (description_of(descriptor))
			return descriptor;
	return -1;
}

bool closes_on_exec(int descriptor)
{
	return GET(descriptor_table->closes_on_exec[descriptor]);
}

void set_close_on_exec(int descriptor, bool closes)
{
	PUT(descriptor_table->closes_on_exec[descriptor], closes);
}

bool is_captured(int descriptor)
{
	struct open open;
	return find_usable(descriptor, &open) && (open.kind == KIND_STDOUT || open.kind == KIND_STDERR);
}
