/* stat and its kin, and the calls that change permissions, owners and times. */
#include <sys/statfs.h>
#include <unistd.h>

#include "files.h"
#include "world.h"

#define FCHMODAT2 452
#define LOOKUP_FLAGS (AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH)
#define PIPE_MAGIC 0x50495045
#define MEMORY_MAGIC 0x01021994

static int64_t write_status(const struct place *place, uint64_t out)
{
	struct stat status;
	status_of(place->object, &status);
	COPY_OUT(out, status);
	return 0;
}

static struct statx_timestamp timestamp_of(struct timespec time)
{
	return (struct statx_timestamp){.tv_sec = time.tv_sec, .tv_nsec = time.tv_nsec};
}

static uint32_t major_of(uint64_t device)
{
	return device >> 8 & 0xfff;
}

static uint32_t minor_of(uint64_t device)
{
	return (device & 0xff) | (device >> 12 & 0xfff00);
}

static int64_t write_extended_status(const struct place *place, uint64_t out)
{
	struct stat status;
	status_of(place->object, &status);
	COPY_OUT(out, (struct statx){
		.stx_mask = STATX_BASIC_STATS,
		.stx_blksize = status.st_blksize,
		.stx_nlink = status.st_nlink,
		.stx_uid = status.st_uid,
		.stx_gid = status.st_gid,
		.stx_mode = status.st_mode,
		.stx_ino = status.st_ino,
		.stx_size = status.st_size,
		.stx_blocks = status.st_blocks,
		.stx_atime = timestamp_of(status.st_atim),
		.stx_ctime = timestamp_of(status.st_ctim),
		.stx_mtime = timestamp_of(status.st_mtim),
		.stx_rdev_major = major_of(status.st_rdev),
		.stx_rdev_minor = minor_of(status.st_rdev),
		.stx_dev_major = major_of(status.st_dev),
		.stx_dev_minor = minor_of(status.st_dev),
	});
	return 0;
}

/* The real free space changes between runs, so half is always free. */
static int64_t write_file_system(const struct place *place, uint64_t out)
{
	node_t node = place->node;
	struct statfs system = {.f_type = node ? MEMORY_MAGIC : PIPE_MAGIC, .f_bsize = PAGE_BYTES, .f_namelen = NAME_MAX};
	while (node && (!(node & ON_DISK) || original_of(node)->role > ROLE_PROC))
		node = parent_of(node);
	long error = node ? kernel(SYS_statfs, *original_of(node)->path ? original_of(node)->path : "/", &system) : 0;
	if (error)
		return error;
	system.f_bfree = system.f_bavail = system.f_blocks / 2;
	system.f_ffree = system.f_files / 2;
	COPY_OUT(out, system);
	return 0;
}

static int64_t read_link(const struct place *place, uint64_t out, int size)
{
	char target[PATH_MAX];
	int64_t length = size > 0 && place->node && type_of(place->node) == S_IFLNK ? target_of(place->node, target) : -EINVAL;
	if (length > 0)
		write_bytes(out, target, length = MIN(length, size), PLAINLY);
	return length;
}

static struct inode *hold_inode(const struct place *place)
{
	if (!place->node)
		refuse(REFUSE_SPECIAL_FILE, 0);
	struct inode *inode = make_inode(place->node);
	hold(&inode->lock);
	return inode;
}

static bool is_owner(struct inode *inode)
{
	return !own_user() || GET(inode->user) == own_user();
}

static int64_t finish_change(struct inode *inode, bool is_allowed)
{
	if (is_allowed)
		stamp(inode, false);
	let_go();
	return is_allowed ? 0 : -EPERM;
}

static int64_t change_mode(const struct place *place, uint32_t mode)
{
	if (place->node && type_of(place->node) == S_IFLNK)
		return -EOPNOTSUPP;
	struct inode *inode = hold_inode(place);
	bool is_allowed = is_owner(inode);
	if (is_allowed)
		PUT(inode->mode, (GET(inode->mode) & S_IFMT) | (mode & 07777));
	return finish_change(inode, is_allowed);
}

static int64_t change_owner(const struct place *place, uint32_t user, uint32_t group)
{
	struct inode *inode = hold_inode(place);
	uint32_t old_user = GET(inode->user), old_group = GET(inode->group);
	bool is_idle = user == UINT32_MAX && group == UINT32_MAX;
	user = user == UINT32_MAX ? old_user : user;
	group = group == UINT32_MAX ? old_group : group;
	bool is_allowed = is_idle || !own_user() ||
			  (is_owner(inode) && user == old_user && (group == old_group || is_in_group(group)));
	if (is_allowed) {
		PUT(inode->user, user);
		PUT(inode->group, group);
	}
	return finish_change(inode, is_allowed);
}

static int64_t change_times(const struct place *place, uint64_t given)
{
	struct timespec times[2] = {{0, UTIME_NOW}, {0, UTIME_NOW}};
	if (given)
		COPY_IN(times, given);
	for (int i = 0; i < 2; i++) {
		if (times[i].tv_nsec == UTIME_NOW || times[i].tv_nsec == UTIME_OMIT)
			continue;
		if ((uint64_t)times[i].tv_nsec >= NANOSECONDS)
			return -EINVAL;
		if ((uint64_t)times[i].tv_sec >= UINT64_MAX / NANOSECONDS)
			refuse(REFUSE_ARGUMENT, times[i].tv_sec);
	}
	bool is_touch = times[0].tv_nsec == UTIME_NOW && times[1].tv_nsec == UTIME_NOW;
	bool may_write = place->node && !check_access(place->node, W_OK);
	struct inode *inode = hold_inode(place);
	bool is_allowed = is_owner(inode) || (is_touch && may_write);
	for (int i = 0; is_allowed && i < 2; i++)
		if (times[i].tv_nsec != UTIME_OMIT)
			PUT(inode->times[i],
			    times[i].tv_nsec == UTIME_NOW ? real_time() : times[i].tv_sec * NANOSECONDS + times[i].tv_nsec);
	int64_t error = finish_change(inode, is_allowed);
	return error && is_touch ? -EACCES : error;
}

static int64_t truncate_file(const struct place *place, int64_t size)
{
	uint32_t type = place->node ? type_of(place->node) : 0;
	if (type != S_IFREG || size < 0)
		return type == S_IFDIR ? -EISDIR : -EINVAL;
	return check_access(place->node, W_OK) ?: resize_file(place->node, size, true);
}

static int64_t at_descriptor(int descriptor, struct place *place)
{
	return descriptor < 0 ? -EBADF : walk(descriptor, "", AT_EMPTY_PATH, place);
}

/* For a call whose first arguments are a directory and a path. */
static int64_t at_path(const uint64_t *arguments, uint32_t flags, uint32_t other_flags, struct place *place)
{
	return flags & ~(LOOKUP_FLAGS | other_flags) ? -EINVAL : find(arguments[0], arguments[1], flags, place);
}

int64_t status_syscall(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1], third = arguments[2], fourth = arguments[3];
	struct place place;
	switch (number) {
	case SYS_fstat:
		return at_descriptor(first, &place) ?: write_status(&place, second);
	case SYS_newfstatat:
		return at_path(arguments, fourth, AT_NO_AUTOMOUNT, &place) ?: write_status(&place, third);
	case SYS_statx:
		return at_path(arguments, third, AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE, &place)
			       ?: write_extended_status(&place, arguments[4]);
	case SYS_statfs:
		return find(AT_FDCWD, first, 0, &place) ?: write_file_system(&place, second);
	case SYS_fstatfs:
		return at_descriptor(first, &place) ?: write_file_system(&place, second);
	case SYS_faccessat2:
		if ((uint32_t)third & ~(R_OK | W_OK | X_OK))
			return -EINVAL;
		return at_path(arguments, fourth, AT_EACCESS, &place) ?: place.node ? check_access(place.node, third) : 0;
	case SYS_readlinkat:
		return at_path(arguments, AT_SYMLINK_NOFOLLOW | ((int)first < 0 ? 0 : AT_EMPTY_PATH), 0, &place)
			       ?: read_link(&place, third, fourth);
	case SYS_fchmod:
		return at_descriptor(first, &place) ?: change_mode(&place, second);
	case SYS_fchmodat:
	case FCHMODAT2:
		return at_path(arguments, number == FCHMODAT2 ? fourth : 0, 0, &place) ?: change_mode(&place, third);
	case SYS_fchown:
		return at_descriptor(first, &place) ?: change_owner(&place, second, third);
	case SYS_fchownat:
		return at_path(arguments, arguments[4], 0, &place) ?: change_owner(&place, third, fourth);
	case SYS_utimensat:
		return (second ? at_path(arguments, fourth, 0, &place) : at_descriptor(first, &place))
			       ?: change_times(&place, third);
	case SYS_truncate:
		return find(AT_FDCWD, first, 0, &place) ?: truncate_file(&place, second);
	/* The tree is a file system without extended attributes. */
	case SYS_getxattr:
	case SYS_listxattr:
	case SYS_setxattr:
	case SYS_removexattr:
		return find(AT_FDCWD, first, 0, &place) ?: -EOPNOTSUPP;
	case SYS_lgetxattr:
	case SYS_llistxattr:
	case SYS_lsetxattr:
	case SYS_lremovexattr:
		return find(AT_FDCWD, first, AT_SYMLINK_NOFOLLOW, &place) ?: -EOPNOTSUPP;
	case SYS_fgetxattr:
	case SYS_flistxattr:
	case SYS_fsetxattr:
	case SYS_fremovexattr:
		return at_descriptor(first, &place) ?: -EOPNOTSUPP;
	default:
		return NOT_EMULATED;
	}
}
