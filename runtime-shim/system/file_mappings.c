/* mmap of a descriptor. A shared mapping is the file's own contents, so all of them are one memory. */
#include <sys/mman.h>

#include "descriptor_table.h"
#include "mappings.h"
#include "thread/endings.h"

static int64_t map_zeros(const uint64_t *arguments, int protection)
{
	uint64_t flags = (arguments[3] & ~MAP_TYPE) | MAP_PRIVATE | MAP_ANONYMOUS;
	return map_anonymous((uint64_t[6]){arguments[0], arguments[1], protection, flags, -1});
}

/* The controller finds libraries by their real mappings. */
static int64_t map_original(const struct original *original, const uint64_t *arguments)
{
	uint64_t address = arguments[0], size = arguments[1], offset = arguments[5];
	int protection = arguments[2], flags = arguments[3];
	if (!starting_up && flags & MAP_FIXED && !is_file_mapping(address))
		refuse(REFUSE_ARGUMENT, flags);
	long file = open_original(original);
	if (failed(file))
		return file;
	int64_t result =
		starting_up ? kernel(SYS_mmap, address, size, protection, flags, file, offset)
			    : map_for_good(address, size, protection, flags, (struct backing){original->node, offset, file});
	kernel(SYS_close, file);
	return result;
}

static int64_t map_copy(node_t node, const uint64_t *arguments)
{
	if (arguments[2] & PROT_EXEC)
		halt(CAUSE_GENERATED_CODE, 0);
	int64_t address = map_zeros(arguments, PROT_READ | PROT_WRITE);
	if (address < 0)
		return address;
	struct part whole = {address, ROUND_UP(arguments[1], PAGE_BYTES), NULL};
	struct cursor cursor = cursor_over(&whole, 1);
	read_file(node, &cursor, arguments[5]);
	protect(address, whole.size, arguments[2]);
	return address;
}

static int64_t map_shared(const struct open *open, const uint64_t *arguments)
{
	struct inode *inode = inode_of(open->target);
	if (arguments[2] & PROT_WRITE && !is_writable(open->flags))
		return -EACCES;
	if (arguments[2] & PROT_WRITE && inode && GET(inode->seals) & (F_SEAL_WRITE | F_SEAL_FUTURE_WRITE))
		return -EPERM;
	if (arguments[2] & PROT_EXEC)
		halt(CAUSE_GENERATED_CODE, 0);
	if (arguments[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE))
		refuse(REFUSE_ARGUMENT, arguments[3]);
	has_changed_tree |= is_writable(open->flags);
	return map_contents(open->target, MIN(arguments[5], SLOT_SIZE), ROUND_UP(MIN(arguments[1], SLOT_SIZE), PAGE_BYTES));
}

int64_t map_file(const uint64_t *arguments)
{
	struct open open;
	if (!find_usable(arguments[4], &open))
		return -EBADF;
	if (arguments[5] % PAGE_BYTES || !(arguments[3] & MAP_TYPE))
		return -EINVAL;
	if (!is_readable(open.flags))
		return -EACCES;
	if (open.kind == KIND_ZERO)
		return map_zeros(arguments, arguments[2]);
	const struct original *original = open.kind == KIND_FILE ? original_of(open.target) : NULL;
	if (open.kind != KIND_FILE || type_of(open.target) != S_IFREG || (original && original->is_control))
		return -ENODEV;
	if (arguments[3] & MAP_SHARED)
		return map_shared(&open, arguments);
	struct inode *inode = inode_of(open.target);
	bool is_as_on_disk = original && (!inode || (!GET(inode->contents) && GET(inode->size)));
	return is_as_on_disk ? map_original(original, arguments) : map_copy(open.target, arguments);
}
