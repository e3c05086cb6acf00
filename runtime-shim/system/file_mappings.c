/* mmap of a descriptor. */
#include <sys/mman.h>

#include "files.h"
#include "mappings.h"

int64_t map_file(const uint64_t *arguments)
{
	uint64_t address = arguments[0], size = arguments[1], offset = arguments[5];
	int protection = arguments[2], flags = arguments[3];
	uint64_t description = description_of(arguments[4]);
	if (description <= DESCRIPTOR_CLOSED)
		return description == DESCRIPTOR_CLOSED ? -EBADF : NOT_EMULATED;
	if (get(description + OPEN_KIND, 8) != KIND_FILE)
		return -ENODEV;
	struct file *file = file_of_state(get(description + OPEN_TARGET, 8));
	if (flags & MAP_SHARED && !(flags & MAP_FIXED)) {
		make_room(file, offset + size);
		return file->state + FILE_CONTENTS + offset;
	}
	if (file->host < 0 || (flags & MAP_SHARED))
		halt(CAUSE_SYSCALL, SYS_mmap);
	if (starting_up)
		return kernel(SYS_mmap, address, size, protection, flags, file->host, offset);
	if (flags & MAP_FIXED && !is_file_mapping(address))
		return NOT_EMULATED;
	return map_for_good(address, size, protection, flags, (struct backing){file->state, offset, file->host});
}
