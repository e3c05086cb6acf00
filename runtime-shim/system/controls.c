/* The calls that act on an open file without moving data. */
#include <sys/ioctl.h>
#include <unistd.h>

#include "descriptor_table.h"
#include "pipes.h"
#include "world.h"

#define CHANGEABLE_FLAGS (O_APPEND | O_NONBLOCK | O_NOATIME)
#define ALL_SEALS (F_SEAL_SEAL | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE | F_SEAL_FUTURE_WRITE)
#define STANDARD_CAPACITY 65536
#define ALL_SYNC_FLAGS (SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER)
#define CLONE_FILE _IOW(0x94, 9, int)

static bool is_regular(const struct open *open)
{
	return open->kind == KIND_FILE && type_of(open->target) == S_IFREG;
}

static int64_t change_flags(const struct open *open, uint32_t which, uint32_t flags)
{
	struct update old = examine((uint64_t)&open->description->flags, 4, ORDER_RELAXED, LABEL_INTERNAL);
	settle(&old, (old.value & ~which) | (flags & which));
	return 0;
}

/* Only a memfd, which is in no directory, has seals. */
static int64_t seal(const struct open *open, bool adds, uint32_t added)
{
	if (!is_regular(open) || parent_of(open->target) || added & ~ALL_SEALS)
		return -EINVAL;
	struct inode *inode = inode_of(open->target);
	hold(&inode->lock);
	uint32_t seals = GET(inode->seals);
	bool is_allowed = !(seals & F_SEAL_SEAL) && is_writable(open->flags);
	if (adds && is_allowed)
		PUT(inode->seals, seals | added);
	let_go();
	return !adds ? (int64_t)seals : is_allowed ? 0 : -EPERM;
}

static int64_t size_pipe(const struct open *open, uint32_t capacity)
{
	if (open->kind == KIND_PIPE)
		return resize_pipe((struct pipe *)open->target, capacity);
	return open->kind >= KIND_STDIN && open->kind <= KIND_STDERR ? (int64_t)MAX(capacity, STANDARD_CAPACITY) : -EBADF;
}

static int64_t control_file(int descriptor, const struct open *open, int command, uint64_t value)
{
	switch (command) {
	case F_DUPFD:
	case F_DUPFD_CLOEXEC:
		return (uint32_t)value >= descriptor_limit() ? -EINVAL : duplicate(descriptor, value, command == F_DUPFD_CLOEXEC);
	case F_GETFD:
		return closes_on_exec(descriptor);
	case F_SETFD:
		set_close_on_exec(descriptor, value & FD_CLOEXEC);
		return 0;
	case F_GETFL:
		return open->flags;
	}
	if (open->flags & O_PATH)
		return -EBADF;
	switch (command) {
	case F_SETFL:
		if ((value ^ open->flags) & (O_ASYNC | O_DIRECT) && !has_node(open->kind))
			refuse(REFUSE_ARGUMENT, value);
		return change_flags(open, CHANGEABLE_FLAGS | O_DIRECT, value);
	case F_GETLK:
	case F_SETLK:
	case F_SETLKW:
	case F_OFD_GETLK:
	case F_OFD_SETLK:
	case F_OFD_SETLKW:
		return lock_records(open, command, value);
	case F_GETPIPE_SZ:
	case F_SETPIPE_SZ:
		return size_pipe(open, command == F_SETPIPE_SZ ? MAX((uint32_t)value, 1) : 0);
	case F_GET_SEALS:
	case F_ADD_SEALS:
		return seal(open, command == F_ADD_SEALS, command == F_ADD_SEALS ? value : 0);
	default:
		refuse(REFUSE_ARGUMENT, command);
	}
}

static int64_t count_unread(const struct open *open, uint64_t out)
{
	int count = 0;
	if (is_regular(open))
		count = size_of_file(open->target) - GET(open->description->position);
	else if (open->kind == KIND_PIPE)
		count = bytes_in_pipe((struct pipe *)open->target);
	else if (open->kind == KIND_STDIN)
		count = input_left();
	else if (open->kind == KIND_SOCKET && (count = bytes_in_socket(open->target)) < 0)
		return count;
	else if (open->kind != KIND_SOCKET && open->kind != KIND_STDOUT && open->kind != KIND_STDERR)
		return -ENOTTY;
	COPY_OUT(out, count);
	return 0;
}

static int64_t control_device(int descriptor, const struct open *open, uint32_t request, uint64_t value)
{
	int is_on;
	switch (request) {
	case FIONBIO:
		COPY_IN(is_on, value);
		return change_flags(open, O_NONBLOCK, is_on ? O_NONBLOCK : 0);
	case FIOCLEX:
	case FIONCLEX:
		set_close_on_exec(descriptor, request == FIOCLEX);
		return 0;
	case FIONREAD:
		return count_unread(open, value);
	case CLONE_FILE:
		return -EOPNOTSUPP;
	}
	/* The other requests of this type are a terminal's, and nothing here is one. */
	if (_IOC_TYPE(request) != 'T' || request == FIOASYNC || request == FIOQSIZE ||
	    (request == TIOCOUTQ && open->kind == KIND_SOCKET))
		refuse(REFUSE_ARGUMENT, request);
	return -ENOTTY;
}

/* The file has no holes. */
static int64_t new_position(const struct open *open, int64_t offset, uint32_t whence)
{
	if (whence == SEEK_SET || whence == SEEK_CUR)
		return offset + (whence == SEEK_CUR ? GET(open->description->position) : 0);
	int64_t size = size_of_file(open->target);
	if (whence == SEEK_END)
		return offset + size;
	return (uint64_t)offset >= (uint64_t)size ? INT64_MIN : whence == SEEK_DATA ? offset : size;
}

static int64_t seek(const struct open *open, int64_t offset, uint32_t whence)
{
	if (whence > SEEK_HOLE)
		return -EINVAL;
	if (open->kind != KIND_FILE && open->kind != KIND_PROC_TEXT)
		return has_node(open->kind) || (open->kind > KIND_PIPE && open->kind != KIND_SOCKET) ? 0 : -ESPIPE;
	hold(&open->description->lock);
	int64_t position = new_position(open, offset, whence);
	if (position >= 0)
		PUT(open->description->position, position);
	let_go();
	return position >= 0 ? position : whence > SEEK_END ? -ENXIO : -EINVAL;
}

static int64_t allocate_space(const struct open *open, uint32_t mode, int64_t offset, int64_t length)
{
	if (offset < 0 || length <= 0)
		return -EINVAL;
	if (!is_writable(open->flags))
		return -EBADF;
	if (!is_regular(open))
		return open->kind >= KIND_STDIN && open->kind <= KIND_PIPE ? -ESPIPE : -ENODEV;
	if (mode & ~FALLOC_FL_KEEP_SIZE)
		return -EOPNOTSUPP;
	return mode ? 0 : resize_file(open->target, (uint64_t)offset + length, false);
}

static int64_t sync_range(const struct open *open, int64_t offset, int64_t length, uint32_t flags)
{
	if (flags & ~ALL_SYNC_FLAGS || offset < 0 || length < 0 || length > INT64_MAX - offset)
		return -EINVAL;
	return open->kind == KIND_FILE || open->kind == KIND_PROC_TEXT ? 0 : -ESPIPE;
}

static int64_t on_open(uint64_t number, const struct open *open, const uint64_t *arguments)
{
	uint64_t second = arguments[1], third = arguments[2];
	switch (number) {
	case SYS_fcntl:
		return control_file(arguments[0], open, second, third);
	case SYS_ioctl:
		return control_device(arguments[0], open, second, third);
	case SYS_lseek:
		return seek(open, second, third);
	case SYS_getdents64:
		return list_directory(open, second, third);
	case SYS_flock:
		return lock_whole_file(open, second);
	case SYS_ftruncate:
		return is_regular(open) && is_writable(open->flags) && (int64_t)second >= 0
			       ? resize_file(open->target, second, true)
			       : -EINVAL;
	case SYS_fallocate:
		return allocate_space(open, second, third, arguments[3]);
	/* There is no cache, and no disk behind the overlay. */
	case SYS_fadvise64:
		if (open->kind >= KIND_STDIN && open->kind <= KIND_PIPE)
			return -ESPIPE;
		return (uint32_t)arguments[3] > POSIX_FADV_NOREUSE || (int64_t)third < 0 ? -EINVAL : 0;
	case SYS_sync_file_range:
		return sync_range(open, second, third, arguments[3]);
	default:
		return open->kind == KIND_FILE || number == SYS_syncfs ? 0 : -EINVAL;
	}
}

int64_t control_syscall(uint64_t number, const uint64_t *arguments)
{
	struct open open;
	switch (number) {
	case SYS_fcntl:
		return find_open(arguments[0], &open) ? on_open(number, &open, arguments) : -EBADF;
	case SYS_ioctl:
	case SYS_lseek:
	case SYS_getdents64:
	case SYS_flock:
	case SYS_ftruncate:
	case SYS_fallocate:
	case SYS_fadvise64:
	case SYS_readahead:
	case SYS_fsync:
	case SYS_fdatasync:
	case SYS_sync_file_range:
	case SYS_syncfs:
		return find_usable(arguments[0], &open) ? on_open(number, &open, arguments) : -EBADF;
	case SYS_sync:
		return 0;
	default:
		return NOT_EMULATED;
	}
}
