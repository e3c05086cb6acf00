/* The parts of /proc and /sys that describe the modelled process and its processors. */
#include <fcntl.h>

#include "base/text.h"
#include "disk.h"
#include "kernel.h"
#include "world.h"

/* What the real process has in common with the modelled one, each between spaces. */
#define TRUE_OF_BOTH " auxv cgroup cmdline cpuset environ exe maps mountinfo mounts oom_score_adj root "

/* It has no parent of its own, like a process that has entered a container. */
#define PARENT_STAT \
	" (moca-run) S 0 3999 3999 0 -1 0 0 0 0 0 0 0 0 0 20 0 1 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 17 0 0 0 0 0 0 0 0 0 0 0 0 0 0\n"
_Static_assert(PROCESS_ID - 1 == 3999, "the parent leads its group and its session");

static bool is_among(const char *name, const char *list)
{
	for (; list[1]; list++) {
		size_t same = 0;
		while (*list == ' ' && name[same] && name[same] == list[same + 1])
			same++;
		if (same && !name[same] && list[same + 1] == ' ')
			return true;
	}
	return false;
}

static bool make_up(struct original *entry, enum role role, uint32_t mode)
{
	entry->role = role;
	entry->status = (struct stat){
		.st_mode = mode, .st_nlink = 1, .st_uid = own_user(), .st_gid = own_group(), .st_blksize = 1024};
	entry->status.st_ino = (uint32_t)hash_bytes(0, entry->path, length_of(entry->path));
	return true;
}

static bool fill_in(struct original *entry, uint32_t mode, const char *before, uint64_t number, const char *after)
{
	char *text = allocate(length_of(before) + length_of(after) + 24);
	entry->size = append(append_number(append(text, before), number), after) - text;
	entry->bytes = text;
	return make_up(entry, ROLE_PLAIN, mode);
}

static bool leave_out(struct original *entry)
{
	entry->error = ENOENT;
	return true;
}

static bool describe_in_proc(struct original *entry, int64_t number)
{
	if (is_same(entry->name, "self"))
		return fill_in(entry, S_IFLNK | 0777, "", PROCESS_ID, "");
	if (is_same(entry->name, "thread-self"))
		return make_up(entry, ROLE_THREAD_LINK, S_IFLNK | 0777);
	/* Reading the kernel's log takes it from others, as reading its traces does. */
	if (is_among(entry->name, " kmsg kcore "))
		return make_up(entry, ROLE_UNMODELLED, S_IFREG | 0400);
	if (is_among(entry->name, " cpuinfo loadavg meminfo stat uptime "))
		entry->role = ROLE_HARDWARE;
	if (number == PROCESS_ID) {
		entry->path = "/proc/self";
		return make_up(entry, ROLE_PROCESS, S_IFDIR | 0555);
	}
	if (number == PROCESS_ID - 1)
		return make_up(entry, ROLE_PARENT, S_IFDIR | 0555);
	/* The model's ids must not lead to a real process that happens to have one of them. */
	return number > PROCESS_ID && number < PROCESS_ID + MOST_THREADS && make_up(entry, ROLE_UNMODELLED, S_IFDIR | 0555);
}

static bool describe_in_process(struct original *entry, const struct original *directory)
{
	const char *name = entry->name;
	entry->number = directory->number;
	if (is_same(name, "fd"))
		return make_up(entry, ROLE_DESCRIPTORS, S_IFDIR | 0500);
	if (is_same(name, "cwd"))
		return make_up(entry, ROLE_DIRECTORY_LINK, S_IFLNK | 0777);
	if (is_same(name, "comm"))
		return make_up(entry, ROLE_NAME, S_IFREG | 0644);
	if (is_among(name, " stat statm status "))
		return make_up(entry, ROLE_TEXT, S_IFREG | 0444);
	if (directory->role == ROLE_THREAD)
		return make_up(entry, ROLE_UNMODELLED, S_IFREG | 0444);
	if (is_same(name, "task"))
		return make_up(entry, ROLE_THREADS, S_IFDIR | 0555);
	entry->role = is_among(name, TRUE_OF_BOTH) ? ROLE_PLAIN : ROLE_UNMODELLED;
	return false;
}

bool describe_special(struct original *entry, const struct original *directory)
{
	int64_t number = number_in(entry->name);
	entry->is_control = directory->is_control || is_same(entry->path, "/proc") || is_same(entry->path, "/sys");
	switch (directory->role) {
	case ROLE_PROC:
		return describe_in_proc(entry, number);
	case ROLE_PROCESS:
	case ROLE_THREAD:
		return describe_in_process(entry, directory);
	case ROLE_DESCRIPTORS:
		entry->number = number;
		return number < 0 ? leave_out(entry) : make_up(entry, ROLE_DESCRIPTOR, S_IFLNK | 0700);
	case ROLE_THREADS:
		entry->number = number > 0 ? thread_with_id(number) : NO_THREAD;
		return entry->number == NO_THREAD ? leave_out(entry) : make_up(entry, ROLE_THREAD, S_IFDIR | 0555);
	/* Programs go through their ancestors, to see whether one is a debugger. */
	case ROLE_PARENT:
		if (is_same(entry->name, "stat"))
			return fill_in(entry, S_IFREG | 0444, "", PROCESS_ID - 1, PARENT_STAT);
		/* fall through */
	case ROLE_UNMODELLED:
		return make_up(entry, ROLE_UNMODELLED, S_IFREG | 0444);
	default:
		if (is_same(directory->path, "/sys/devices/system/cpu") && is_among(entry->name, " online possible present "))
			return fill_in(entry, S_IFREG | 0444, "0-", PROCESSORS - 1, "\n");
		if (is_same(directory->path, "/sys/kernel") && is_among(entry->name, " debug tracing "))
			return make_up(entry, ROLE_UNMODELLED, S_IFDIR | 0700);
		entry->role = is_same(entry->path, "/proc") ? ROLE_PROC : ROLE_PLAIN;
		return false;
	}
}
