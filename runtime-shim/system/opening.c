/* The calls that open a file, and those that enter or name the working directory. */
#include <linux/memfd.h>
#include <linux/openat2.h>
#include <unistd.h>

#include "base/text.h"
#include "pipes.h"
#include "world.h"

/* The C library spells this 0 where it is implied, but the kernel shows it. It has the one bit of
 * these four that is left over. */
#define LARGE_FILE (0740000 & ~(O_DIRECT | O_DIRECTORY | O_NOFOLLOW))
#define UNNAMED (O_TMPFILE & ~O_DIRECTORY)
#define KEPT_FLAGS \
	(O_ACCMODE | O_APPEND | O_NONBLOCK | O_SYNC | O_DIRECT | O_TMPFILE | O_NOFOLLOW | O_NOATIME | O_CLOEXEC)
#define DEVICE(major, minor) ((major) << 8 | (minor))
#define MEMFD_NO_EXECUTE 8
#define MEMFD_EXECUTE 16
#define MEMFD_NAME_MAX 249

static int64_t open_pipe(struct pipe *pipe, uint32_t flags, bool is_fifo)
{
	return add_pipe_end(pipe, flags, is_fifo) ?: open_object(KIND_PIPE, (uint64_t)pipe, flags);
}

static int64_t open_device(node_t node, uint32_t flags)
{
	switch (original_of(node)->status.st_rdev) {
	case DEVICE(1, 3):
		return open_object(KIND_NULL, node, flags);
	case DEVICE(1, 5):
		return open_object(KIND_ZERO, node, flags);
	case DEVICE(1, 7):
		return open_object(KIND_FULL, node, flags);
	case DEVICE(1, 8):
	case DEVICE(1, 9):
		return open_object(KIND_RANDOM, node, flags);
	/* The process has no controlling terminal. */
	case DEVICE(5, 0):
		return -ENXIO;
	default:
		refuse(REFUSE_SPECIAL_FILE, 0);
	}
}

static int64_t open_regular(node_t node, uint32_t flags, bool truncates)
{
	struct original *original = original_of(node);
	if (original && (original->role == ROLE_NAME || (original->role == ROLE_TEXT && !is_writable(flags))))
		return is_alive(original->number) || !original->number ? open_object(KIND_PROC_TEXT, node, flags) : -ENOENT;
	if (original && original->is_control && (is_writable(flags) || truncates))
		refuse(REFUSE_SPECIAL_FILE, 0);
	int64_t error = truncates ? resize_file(node, 0, true) : original && is_readable(flags) ? load_original(original) : 0;
	return error ?: open_object(KIND_FILE, node, flags);
}

static int64_t open_node(node_t node, uint32_t given)
{
	const struct original *original = original_of(node);
	uint32_t type = type_of(node), flags = (given & KEPT_FLAGS) | LARGE_FILE;
	bool writes = is_writable(flags) || given & O_TRUNC;
	if (type == S_IFLNK || (type == S_IFDIR && (writes || given & O_CREAT)))
		return type == S_IFLNK ? -ELOOP : -EISDIR;
	int64_t error = check_access(node, (is_readable(flags) ? R_OK : 0) | (writes ? W_OK : 0));
	if (error || type == S_IFSOCK)
		return error ?: -ENXIO;
	if (original && (original->role == ROLE_UNMODELLED || type == S_IFBLK || type == S_IFIFO))
		refuse(REFUSE_SPECIAL_FILE, 0);
	if (type == S_IFIFO)
		return open_pipe((struct pipe *)GET(inode_of(node)->channel), flags, true);
	if (type == S_IFREG)
		return open_regular(node, flags, given & O_TRUNC);
	return type == S_IFCHR ? open_device(node, flags) : open_object(KIND_FILE, node, flags);
}

/* Through /proc/self/fd. */
static int64_t reopen(uint64_t object, uint32_t flags)
{
	enum kind kind = kind_of(object);
	if (kind == KIND_PIPE)
		return open_pipe((struct pipe *)target_in(object), flags, false);
	if (kind < KIND_PIPE && (kind == KIND_STDIN ? is_readable(flags) : is_writable(flags)))
		return open_object(kind, 0, flags);
	return kind < KIND_PIPE ? -EACCES : -ENXIO;
}

static int64_t open_unnamed(const struct place *place, uint32_t flags, uint32_t mode)
{
	int64_t error = is_writable(flags) ? check_access(place->node, W_OK | X_OK) : -EINVAL;
	if (error)
		return error;
	node_t node = new_node(S_IFREG | (mode & ~creation_mask()));
	struct text name = new_text("#");
	PUT(inode_of(node)->is_linkable, !(flags & O_EXCL));
	PUT(inode_of(node)->parent, place->node);
	PUT_ALL(inode_of(node)->name, name);
	return open_object(KIND_FILE, node, (flags & KEPT_FLAGS) | LARGE_FILE);
}

/* Returns the node if it made one, 0 if the place has one already, or an error. */
static int64_t find_or_create(int directory, uint64_t path, uint32_t flags, uint32_t mode, struct place *place)
{
	hold_tree();
	int64_t result = locate(directory, path, flags & (O_EXCL | O_NOFOLLOW) ? AT_SYMLINK_NOFOLLOW : 0, place);
	if (!result && (!place->object || flags & O_EXCL))
		result = place->has_slash ? -EISDIR : create_at(place, S_IFREG | mode);
	let_go();
	return result;
}

static int64_t open_path(int directory, uint64_t path, uint32_t flags, uint32_t mode)
{
	struct place place;
	flags &= flags & O_PATH ? O_PATH | O_CLOEXEC | O_DIRECTORY | O_NOFOLLOW : ~0u;
	if (flags & O_DIRECTORY ? flags & O_CREAT : flags & UNNAMED)
		return -EINVAL;
	int64_t made = flags & O_CREAT ? find_or_create(directory, path, flags, mode, &place) :
					 find(directory, path, flags & O_NOFOLLOW ? AT_SYMLINK_NOFOLLOW : 0, &place);
	if (made)
		return made < 0 ? made : open_object(KIND_FILE, made, (flags & KEPT_FLAGS) | LARGE_FILE);
	if (flags & O_DIRECTORY && (!place.node || type_of(place.node) != S_IFDIR))
		return -ENOTDIR;
	if (!place.node)
		return reopen(place.object, flags & KEPT_FLAGS);
	if (flags & O_PATH)
		return open_object(KIND_FILE, place.node, flags);
	return flags & UNNAMED ? open_unnamed(&place, flags, mode) : open_node(place.node, flags);
}

static int64_t open_with_options(int directory, uint64_t path, uint64_t options, uint64_t size)
{
	struct open_how how;
	if (size < sizeof how)
		return -EINVAL;
	COPY_IN(how, options);
	if (how.resolve || size > sizeof how)
		refuse(REFUSE_ARGUMENT, how.resolve ?: size);
	if (how.flags >> 32 || how.mode & ~07777ull || (how.mode && !(how.flags & (O_CREAT | UNNAMED))))
		return -EINVAL;
	return open_path(directory, path, how.flags, how.mode);
}

static int64_t open_memory(uint64_t given_name, uint32_t flags)
{
	char given[PATH_MAX], name[NAME_MAX + 1];
	if (flags & MFD_HUGETLB)
		refuse(REFUSE_ARGUMENT, flags);
	if (flags & ~(MFD_CLOEXEC | MFD_ALLOW_SEALING | MEMFD_NO_EXECUTE | MEMFD_EXECUTE) || read_path(given, given_name) ||
	    length_of(given) > MEMFD_NAME_MAX)
		return -EINVAL;
	append(append(name, "memfd:"), given);
	node_t node = new_node(S_IFREG | (flags & MEMFD_NO_EXECUTE ? 0666 : 0777));
	struct text text = new_text(name);
	PUT_ALL(inode_of(node)->name, text);
	if (flags & (MFD_ALLOW_SEALING | MEMFD_NO_EXECUTE))
		PUT(inode_of(node)->seals, 0);
	return open_object(KIND_FILE, node, O_RDWR | LARGE_FILE | (flags & MFD_CLOEXEC ? O_CLOEXEC : 0));
}

static int64_t enter(const struct place *place)
{
	int64_t error = place->node && type_of(place->node) == S_IFDIR ? check_access(place->node, X_OK) : -ENOTDIR;
	if (!error)
		set_working_directory(place->node);
	return error;
}

static int64_t name_working_directory(uint64_t out, uint64_t size)
{
	char path[PATH_MAX];
	node_t directory = working_directory();
	int64_t length = is_removed(directory) ? -ENOENT : path_of(directory, path);
	if (length < 0 || (uint64_t)length >= size)
		return length < 0 ? length : -ERANGE;
	write_bytes(out, path, length + 1, PLAINLY);
	return length + 1;
}

int64_t open_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1];
	struct place place;
	switch (number) {
	case SYS_openat:
		return open_path(first, second, arguments[2], arguments[3] & 07777);
	case SYS_openat2:
		return open_with_options(first, second, arguments[2], arguments[3]);
	case SYS_memfd_create:
		return open_memory(first, second);
	case SYS_chdir:
		return find(AT_FDCWD, first, 0, &place) ?: enter(&place);
	case SYS_fchdir:
		return (int)first < 0 ? -EBADF : walk(first, "", AT_EMPTY_PATH, &place) ?: enter(&place);
	case SYS_getcwd:
		return name_working_directory(first, second);
	default:
		return NOT_EMULATED;
	}
}
