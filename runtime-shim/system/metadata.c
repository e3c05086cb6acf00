/* What is known of a file besides its contents, and who may use it. */
#include <unistd.h>

#include "files.h"

/* The device of all that the program makes. */
#define MODEL_DEVICE 0xfe
static struct timespec timespec_of(uint64_t time)
{
	return (struct timespec){time / NANOSECONDS, time % NANOSECONDS};
}

static void apply_changes(struct inode *inode, struct stat *status)
{
	hold(&inode->lock);
	status->st_mode = GET(inode->mode);
	status->st_nlink = GET(inode->links);
	status->st_uid = GET(inode->user);
	status->st_gid = GET(inode->group);
	status->st_size = GET(inode->size);
	status->st_blocks = ROUND_UP(status->st_size, PAGE_BYTES) / 512;
	status->st_atim = timespec_of(GET(inode->times[TIME_ACCESSED]));
	status->st_mtim = timespec_of(GET(inode->times[TIME_MODIFIED]));
	status->st_ctim = timespec_of(GET(inode->times[TIME_CHANGED]));
	let_go();
}

/* What the program makes is on the device of the directory that it is in, as tree walkers expect. */
static uint64_t device_of(node_t node)
{
	while (node && !(node & ON_DISK))
		node = parent_of(node);
	return node ? original_of(node)->status.st_dev : MODEL_DEVICE;
}

void status_of(uint64_t object, struct stat *status)
{
	enum kind kind = kind_of(object);
	uint64_t target = target_in(object);
	*status = (struct stat){.st_dev = MODEL_DEVICE, .st_ino = target ?: kind, .st_nlink = 1, .st_blksize = PAGE_BYTES};
	if (!has_node(kind)) {
		status->st_mode = kind <= KIND_PIPE ? S_IFIFO | 0600 : kind == KIND_SOCKET ? S_IFSOCK | 0777 : 0600;
		status->st_uid = own_user();
		status->st_gid = own_group();
		return;
	}
	if (target & ON_DISK)
		*status = original_of(target)->status;
	/* Each run's reading would change the real time of access. */
	status->st_atim = status->st_mtim;
	status->st_dev = device_of(target);
	struct inode *inode = inode_of(target);
	if (inode)
		apply_changes(inode, status);
}

int64_t check_access(node_t node, int wanted)
{
	if (!own_user() && (!(wanted & X_OK) || type_of(node) == S_IFDIR))
		return 0;
	struct inode *inode = inode_of(node);
	const struct stat *status = inode ? NULL : &original_of(node)->status;
	uint32_t mode = inode ? GET(inode->mode) : status->st_mode;
	if (!own_user())
		return mode & 0111 ? 0 : -EACCES;
	if ((inode ? GET(inode->user) : status->st_uid) == own_user())
		mode >>= 6;
	else if (is_in_group(inode ? GET(inode->group) : status->st_gid))
		mode >>= 3;
	return wanted & ~mode ? -EACCES : 0;
}
