/* The calls that make, move and remove names. */
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "pipes.h"
#include "world.h"

static bool is_directory(node_t node)
{
	return node && type_of(node) == S_IFDIR;
}

static bool is_proper(const struct place *place)
{
	return *place->name && !is_same(place->name, ".") && !is_same(place->name, "..");
}

static int64_t check_new(const struct place *place, bool for_directory)
{
	if (place->object)
		return -EEXIST;
	if (is_removed(place->directory) || (place->has_slash && !for_directory))
		return -ENOENT;
	return check_access(place->directory, W_OK);
}

static int64_t check_removal(const struct place *place)
{
	struct stat directory, file;
	uint32_t user = own_user();
	status_of(object_of(KIND_FILE, place->directory), &directory);
	status_of(place->object, &file);
	bool is_protected = directory.st_mode & S_ISVTX && user && user != directory.st_uid && user != file.st_uid;
	return check_access(place->directory, W_OK) ?: is_protected ? -EPERM : 0;
}

int64_t create_at(const struct place *place, uint32_t mode)
{
	int64_t error = check_new(place, S_ISDIR(mode));
	if (error)
		return error;
	node_t node = new_node(mode & ~creation_mask());
	PUT(inode_of(node)->links, S_ISDIR(mode) ? 2 : 1);
	if (S_ISFIFO(mode))
		PUT(inode_of(node)->channel, new_fifo());
	if (S_ISDIR(mode))
		count_link(place->directory, 1);
	set_entry(place->directory, place->name, node);
	return node;
}

static int64_t make_node(int directory, uint64_t path, uint32_t mode)
{
	struct place place;
	int64_t node = locate(directory, path, AT_NAME_ITSELF, &place) ?: create_at(&place, mode);
	return MIN(node, 0);
}

static int64_t make_special(int directory, uint64_t path, uint32_t mode)
{
	mode |= mode & S_IFMT ? 0 : S_IFREG;
	if (S_ISCHR(mode) || S_ISBLK(mode))
		refuse(REFUSE_SPECIAL_FILE, 0);
	if (!S_ISREG(mode) && !S_ISFIFO(mode) && !S_ISSOCK(mode))
		return S_ISDIR(mode) ? -EPERM : -EINVAL;
	return make_node(directory, path, mode & (S_IFMT | 07777));
}

static int64_t make_symbolic_link(uint64_t from, int directory, uint64_t path)
{
	char target[PATH_MAX];
	struct place place;
	int64_t error = read_path(target, from) ?: *target ? locate(directory, path, AT_NAME_ITSELF, &place) : -ENOENT;
	if (error || (error = check_new(&place, false)))
		return error;
	node_t node = new_node(S_IFLNK | 0777);
	struct text text = new_text(target);
	PUT_ALL(inode_of(node)->target, text);
	PUT(inode_of(node)->size, text.length);
	PUT(inode_of(node)->links, 1);
	set_entry(place.directory, place.name, node);
	return 0;
}

static int64_t make_link(const uint64_t *arguments)
{
	struct place old, new;
	int flags = arguments[4];
	if (flags & ~(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH))
		return -EINVAL;
	int64_t error = find(arguments[0], arguments[1],
			     (flags & AT_EMPTY_PATH) | (flags & AT_SYMLINK_FOLLOW ? 0 : AT_SYMLINK_NOFOLLOW), &old);
	if (error || (error = locate(arguments[2], arguments[3], AT_NAME_ITSELF, &new) ?: check_new(&new, false)))
		return error;
	if (!old.node || is_directory(old.node))
		return old.node ? -EPERM : -EXDEV;
	if (is_removed(old.node) && !GET(inode_of(old.node)->is_linkable))
		return -ENOENT;
	count_link(old.node, 1);
	set_entry(new.directory, new.name, old.node);
	return 0;
}

static void drop_link(const struct place *place)
{
	count_link(place->node, is_directory(place->node) ? INT32_MIN : -1);
	if (is_directory(place->node))
		count_link(place->directory, -1);
}

static int64_t remove_name(int directory, uint64_t path, int flags)
{
	struct place place;
	int64_t error = flags & ~AT_REMOVEDIR ? -EINVAL : find(directory, path, AT_NAME_ITSELF, &place);
	if (error)
		return error;
	if (!is_proper(&place))
		return !flags ? -EISDIR : !*place.name ? -EBUSY : place.name[1] ? -ENOTEMPTY : -EINVAL;
	if ((error = check_removal(&place)))
		return error;
	if (is_directory(place.node) != !!flags)
		return flags ? -ENOTDIR : -EISDIR;
	if (flags && !is_empty(place.node))
		return -ENOTEMPTY;
	set_entry(place.directory, place.name, 0);
	drop_link(&place);
	return 0;
}

static bool is_within(node_t directory, node_t ancestor)
{
	while (directory != ancestor && directory != disk_root()->node)
		directory = parent_of(directory);
	return directory == ancestor;
}

static int64_t check_move(const struct place *old, const struct place *new, uint32_t flags)
{
	if (!is_proper(old) || !is_proper(new))
		return -EBUSY;
	if (new->node ? flags & RENAME_NOREPLACE : flags & RENAME_EXCHANGE)
		return new->node ? -EEXIST : -ENOENT;
	if (new->has_slash && !is_directory(old->node))
		return -ENOTDIR;
	if (is_within(new->directory, old->node))
		return -EINVAL;
	if (new->node && is_within(old->directory, new->node))
		return flags & RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
	int64_t error = check_removal(old) ?: new->node ? check_removal(new) : check_new(new, true);
	if (error || !new->node || new->node == old->node || flags & RENAME_EXCHANGE)
		return error;
	if (is_directory(old->node) != is_directory(new->node))
		return is_directory(old->node) ? -ENOTDIR : -EISDIR;
	return is_directory(new->node) && !is_empty(new->node) ? -ENOTEMPTY : 0;
}

static void move(const struct place *from, const struct place *to)
{
	set_entry(to->directory, to->name, from->node);
	if (is_directory(from->node)) {
		count_link(to->directory, 1);
		count_link(from->directory, -1);
	}
}

static int64_t rename_node(const uint64_t *arguments)
{
	struct place old, new;
	uint32_t flags = arguments[4];
	if (flags & RENAME_WHITEOUT)
		refuse(REFUSE_ARGUMENT, flags);
	if (flags > RENAME_EXCHANGE)
		return -EINVAL;
	int64_t error = find(arguments[0], arguments[1], AT_NAME_ITSELF, &old)
				?: locate(arguments[2], arguments[3], AT_NAME_ITSELF, &new);
	if (error || (error = check_move(&old, &new, flags)) || old.node == new.node)
		return error;
	move(&old, &new);
	if (flags & RENAME_EXCHANGE) {
		move(&new, &old);
		return 0;
	}
	set_entry(old.directory, old.name, 0);
	if (new.node)
		drop_link(&new);
	return 0;
}

static int64_t change_names(uint64_t number, const uint64_t *arguments)
{
	uint64_t first = arguments[0], second = arguments[1], third = arguments[2];
	switch (number) {
	case SYS_mkdirat:
		return make_node(first, second, S_IFDIR | (third & 01777));
	case SYS_mknodat:
		return make_special(first, second, third);
	case SYS_symlinkat:
		return make_symbolic_link(first, second, third);
	case SYS_linkat:
		return make_link(arguments);
	case SYS_unlinkat:
		return remove_name(first, second, third);
	default:
		return rename_node(arguments);
	}
}

int64_t name_syscall(uint64_t number, const uint64_t *arguments)
{
	if (number != SYS_mkdirat && number != SYS_mknodat && number != SYS_symlinkat && number != SYS_linkat &&
	    number != SYS_unlinkat && number != SYS_renameat2)
		return NOT_EMULATED;
	hold_tree();
	int64_t result = change_names(number, arguments);
	let_go();
	return result;
}
