/* From paths to nodes and back, as path_resolution(7) describes. */
#include <unistd.h>

#include "base/text.h"
#include "descriptor_table.h"
#include "world.h"

#define MOST_LINKS 40

/* What is left of a path lies at the end of the buffer, so that a link's target can go before it. */
struct walker {
	char buffer[3 * PATH_MAX], *rest;
	uint32_t links;
};

int64_t read_path(char path[PATH_MAX], uint64_t address)
{
	for (size_t i = 0; i < PATH_MAX; i++)
		if (!(path[i] = load(address + i, 1, PLAINLY, NULL)))
			return 0;
	return -ENAMETOOLONG;
}

static void name_of(node_t node, char name[NAME_MAX + 1])
{
	struct inode *inode = inode_of(node);
	if (!inode) {
		append(name, original_of(node)->name);
		return;
	}
	hold(&inode->lock);
	read_text(name, &inode->name);
	let_go();
}

int64_t path_of(node_t node, char path[PATH_MAX])
{
	char buffer[PATH_MAX], name[NAME_MAX + 1], *start = buffer + PATH_MAX - 1;
	for (*start = 0; node && node != disk_root()->node; node = parent_of(node)) {
		name_of(node, name);
		size_t length = length_of(name);
		if (length >= (size_t)(start - buffer))
			return -ENAMETOOLONG;
		memcpy(start -= length, name, length);
		*--start = '/';
	}
	return append(path, *start ? start : "/") - path;
}

static int64_t describe_descriptor(int descriptor, char path[PATH_MAX])
{
	struct open open;
	struct stat status;
	if (!find_open(descriptor, &open))
		return -ENOENT;
	if (has_node(open.kind)) {
		int64_t length = path_of(open.target, path);
		bool is_marked = length > 0 && length < PATH_MAX - 16 && is_removed(open.target);
		return is_marked ? append(path + length, " (deleted)") - path : length;
	}
	status_of(open.object, &status);
	if (status.st_mode & S_IFMT) {
		char *number = append(path, S_ISSOCK(status.st_mode) ? "socket:[" : "pipe:[");
		return append(append_number(number, status.st_ino), "]") - path;
	}
	const char *name = open.kind == KIND_EPOLL   ? "eventpoll"
			   : open.kind == KIND_EVENT ? "eventfd"
			   : open.kind == KIND_TIMER ? "timerfd"
						     : "signalfd";
	return append(append(append(path, "anon_inode:["), name), "]") - path;
}

int64_t target_of(node_t link, char path[PATH_MAX])
{
	struct original *original = original_of(link);
	if (!original) {
		read_text(path, &inode_of(link)->target);
		return length_of(path);
	}
	switch (original->role) {
	case ROLE_DESCRIPTOR:
		return describe_descriptor(original->number, path);
	case ROLE_DIRECTORY_LINK:
		return path_of(working_directory(), path);
	case ROLE_THREAD_LINK:
		return append_number(append(append_number(path, PROCESS_ID), "/task/"), PROCESS_ID + self->id) - path;
	default:
		return load_original(original) ?: append(path, original->bytes) - path;
	}
}

static void arrive(struct place *place, uint64_t object)
{
	place->object = object;
	place->node = has_node(kind_of(object)) ? target_in(object) : 0;
}

static void arrive_at_node(struct place *place, node_t node)
{
	arrive(place, node ? object_of(KIND_FILE, node) : 0);
}

static int64_t prepend(struct walker *walker, const char *path, struct place *place)
{
	size_t length = length_of(path);
	if (length > (size_t)(walker->rest - walker->buffer))
		return -ENAMETOOLONG;
	memcpy(walker->rest -= length, path, length);
	if (*path == '/')
		arrive_at_node(place, disk_root()->node);
	return 0;
}

/* The links in /proc/self lead straight to their object, whether or not it still has a name. */
static int64_t follow(struct walker *walker, struct place *place)
{
	const struct original *original = original_of(place->node);
	char target[PATH_MAX];
	struct open open;
	if (++walker->links > MOST_LINKS)
		return -ELOOP;
	if (original && original->role == ROLE_DESCRIPTOR) {
		arrive(place, find_open(original->number, &open) ? open.object : 0);
		return 0;
	}
	if (original && original->role == ROLE_DIRECTORY_LINK) {
		arrive_at_node(place, working_directory());
		return 0;
	}
	int64_t length = target_of(place->node, target);
	arrive_at_node(place, place->directory);
	return length < 0 ? length : prepend(walker, target, place);
}

/* Goes from a directory to the next name in it. */
static int64_t descend(struct walker *walker, struct place *place)
{
	size_t length = 0;
	if (!place->node || type_of(place->node) != S_IFDIR)
		return place->object ? -ENOTDIR : -ENOENT;
	int64_t next = check_access(place->directory = place->node, X_OK);
	if (next)
		return next;
	for (; *walker->rest && *walker->rest != '/'; length++) {
		if (length == NAME_MAX)
			return -ENAMETOOLONG;
		place->name[length] = *walker->rest++;
	}
	place->name[length] = 0;
	if (is_same(place->name, "."))
		return 0;
	next = is_same(place->name, "..") ? (int64_t)parent_of(place->node) : node_in(place->node, place->name);
	arrive_at_node(place, MAX(next, 0));
	return MIN(next, 0);
}

static char *after_slashes(char *text)
{
	while (*text == '/')
		text++;
	return text;
}

static int64_t start_at(int directory, struct place *place)
{
	struct open open;
	if (directory == AT_FDCWD)
		arrive_at_node(place, working_directory());
	else if (find_open(directory, &open))
		arrive(place, open.object);
	else
		return -EBADF;
	return 0;
}

int64_t walk(int directory, const char *path, int flags, struct place *place)
{
	struct walker walker;
	walker.links = 0;
	*(walker.rest = walker.buffer + sizeof walker.buffer - 1) = 0;
	place->directory = *place->name = 0;
	place->has_slash = false;
	if (!*path && !(flags & AT_EMPTY_PATH))
		return -ENOENT;
	int64_t error = (*path == '/' ? 0 : start_at(directory, place)) ?: prepend(&walker, path, place);
	while (!error && *(walker.rest = after_slashes(walker.rest))) {
		if ((error = descend(&walker, place)))
			break;
		bool is_last = !*after_slashes(walker.rest);
		place->has_slash = is_last && *walker.rest;
		bool stays = is_last && (flags & AT_NAME_ITSELF || (flags & AT_SYMLINK_NOFOLLOW && !place->has_slash));
		if (place->node && !stays && type_of(place->node) == S_IFLNK)
			error = follow(&walker, place);
	}
	bool is_no_directory = place->has_slash && place->object && (!place->node || type_of(place->node) != S_IFDIR);
	return error ?: is_no_directory ? -ENOTDIR : 0;
}

int64_t locate(int directory, uint64_t address, int flags, struct place *place)
{
	char path[PATH_MAX];
	return read_path(path, address) ?: walk(directory, path, flags, place);
}

int64_t find(int directory, uint64_t address, int flags, struct place *place)
{
	return locate(directory, address, flags, place) ?: place->object ? 0 : -ENOENT;
}

void prepare_tree(void)
{
	char path[PATH_MAX];
	struct place place;
	set_working_directory(disk_root()->node);
	if (!failed(kernel(SYS_getcwd, path, sizeof path)) && !walk(AT_FDCWD, path, 0, &place) && place.node)
		set_working_directory(place.node);
}
