/* flock, and the record locks of fcntl. Each file has one list of ranges for both. */
#include <sys/file.h>
#include <unistd.h>

#include "files.h"
#include "world.h"

#define MOST_RANGES 64
/* Other owners are descriptions. This bit marks those of flock, whose locks are a world apart. */
#define THE_PROCESS 2
#define BY_FLOCK 1

struct range {
	uint64_t owner, start, end, type;
};

struct file_locks {
	struct gate gate;
	uint64_t count;
	struct range ranges[MOST_RANGES];
};

struct request {
	struct file_locks *locks;
	struct range range;
};

static struct file_locks *locks_of(node_t node)
{
	struct inode *inode = make_inode(node);
	hold(&inode->lock);
	struct file_locks *locks = GET(inode->locks);
	if (!locks)
		PUBLISH(inode->locks, locks = new_state(sizeof *locks));
	let_go();
	return locks;
}

static bool find_conflict(struct file_locks *locks, const struct range *wanted, struct range *held)
{
	for (uint64_t i = 0, count = GET(locks->count); i < count && wanted->type != F_UNLCK; i++) {
		GET_ALL(*held, locks->ranges[i]);
		bool is_rival = held->owner != wanted->owner && !((held->owner ^ wanted->owner) & BY_FLOCK);
		if (is_rival && held->start < wanted->end && wanted->start < held->end &&
		    (held->type == F_WRLCK || wanted->type == F_WRLCK))
			return true;
	}
	return false;
}

static void add_range(struct file_locks *locks, struct range range)
{
	if (range.start >= range.end || range.type == F_UNLCK)
		return;
	uint64_t count = GET(locks->count);
	if (count == MOST_RANGES)
		refuse(REFUSE_AMOUNT, 0);
	PUT_ALL(locks->ranges[count], range);
	PUT(locks->count, count + 1);
}

/* The owner's ranges of the same type merge with the new one, and its others are cut by it. */
static void replace_ranges(struct file_locks *locks, struct range new)
{
	for (uint64_t i = GET(locks->count); i--;) {
		struct range old;
		GET_ALL(old, locks->ranges[i]);
		if (old.owner != new.owner || old.start > new.end || new.start > old.end)
			continue;
		uint64_t last = GET(locks->count) - 1;
		move_bytes((uint64_t)&locks->ranges[i], (uint64_t)&locks->ranges[last], sizeof old, INTERNALLY, INTERNALLY);
		PUT(locks->count, last);
		if (old.type == new.type) {
			new = (struct range){new.owner, MIN(old.start, new.start), MAX(old.end, new.end), new.type};
		} else {
			add_range(locks, (struct range){old.owner, old.start, new.start, old.type});
			add_range(locks, (struct range){old.owner, new.end, old.end, old.type});
		}
	}
	add_range(locks, new);
}

static int64_t try_lock(struct poller *poller, void *data)
{
	const struct request *request = data;
	struct file_locks *locks = request->locks;
	hold(&locks->gate.word);
	bool is_taken = find_conflict(locks, &request->range, &(struct range){0});
	if (is_taken)
		watch_gate(poller, &locks->gate, POLLIN);
	else
		replace_ranges(locks, request->range);
	leave_gate(&locks->gate, 0, 0, is_taken ? 0 : POLLIN);
	return is_taken ? -EAGAIN : 0;
}

static void unlock_all(struct file_locks *locks, uint64_t owner)
{
	try_lock(&(struct poller){0}, &(struct request){locks, {owner, 0, INT64_MAX, F_UNLCK}});
}

static bool holds(struct file_locks *locks, const struct range *wanted)
{
	bool is_held = false;
	hold(&locks->gate.word);
	for (uint64_t i = GET(locks->count); i--;)
		is_held |= GET(locks->ranges[i].owner) == wanted->owner && GET(locks->ranges[i].type) == wanted->type;
	let_go();
	return is_held;
}

int64_t lock_whole_file(const struct open *open, int operation)
{
	int kind = operation & ~LOCK_NB, type = kind == LOCK_SH ? F_RDLCK : kind == LOCK_EX ? F_WRLCK : F_UNLCK;
	if (kind != LOCK_SH && kind != LOCK_EX && kind != LOCK_UN)
		return -EINVAL;
	if (open->kind != KIND_FILE)
		refuse(REFUSE_SPECIAL_FILE, 0);
	struct request request = {locks_of(open->target), {(uint64_t)open->description | BY_FLOCK, 0, INT64_MAX, type}};
	if (type != F_UNLCK && holds(request.locks, &request.range))
		return 0;
	/* A conversion gives up the old lock first. */
	unlock_all(request.locks, request.range.owner);
	return type == F_UNLCK ? 0 : await(try_lock, &request, operation & LOCK_NB ? NO_WAIT : NO_DEADLINE, LABEL_INTERNAL);
}

static int64_t read_range(const struct open *open, const struct flock *lock, struct range *range)
{
	if ((uint16_t)lock->l_whence > SEEK_END || (uint16_t)lock->l_type > F_UNLCK)
		return -EINVAL;
	int64_t base = lock->l_whence == SEEK_SET   ? 0
		       : lock->l_whence == SEEK_CUR ? GET(open->description->position)
						    : size_of_file(open->target);
	int64_t start, end;
	if (__builtin_add_overflow(base, lock->l_start, &start) || __builtin_add_overflow(start, lock->l_len, &end))
		return -EOVERFLOW;
	*range = (struct range){0, MIN(start, end), lock->l_len ? MAX(start, end) : INT64_MAX, lock->l_type};
	return MIN(start, end) < 0 ? -EINVAL : 0;
}

static void describe_conflict(const struct request *request, struct flock *lock)
{
	struct range held;
	hold(&request->locks->gate.word);
	if (find_conflict(request->locks, &request->range, &held))
		*lock = (struct flock){held.type, SEEK_SET, held.start, held.end == INT64_MAX ? 0 : held.end - held.start,
				       held.owner == THE_PROCESS ? PROCESS_ID : -1};
	else
		lock->l_type = F_UNLCK;
	let_go();
}

int64_t lock_records(const struct open *open, int command, uint64_t given)
{
	struct flock lock;
	struct request request;
	bool is_by_description = command >= F_OFD_GETLK;
	if (open->kind != KIND_FILE)
		refuse(REFUSE_SPECIAL_FILE, 0);
	COPY_IN(lock, given);
	int64_t error = is_by_description && lock.l_pid ? -EINVAL : read_range(open, &lock, &request.range);
	if (error)
		return error;
	request.locks = locks_of(open->target);
	request.range.owner = is_by_description ? (uint64_t)open->description : THE_PROCESS;
	if (command == F_GETLK || command == F_OFD_GETLK) {
		describe_conflict(&request, &lock);
		COPY_OUT(given, lock);
		return 0;
	}
	if (lock.l_type != F_UNLCK && !(lock.l_type == F_RDLCK ? is_readable(open->flags) : is_writable(open->flags)))
		return -EBADF;
	return await(try_lock, &request, command == F_SETLKW || command == F_OFD_SETLKW ? NO_DEADLINE : NO_WAIT, LABEL_INTERNAL);
}

/* Any close of the file drops the process's record locks on it. */
void drop_file_locks(const struct open *open, bool is_last)
{
	struct inode *inode = inode_of(open->target);
	struct file_locks *locks = inode && !(open->flags & O_PATH) ? ACQUIRE(inode->locks) : NULL;
	if (locks)
		unlock_all(locks, THE_PROCESS);
	if (locks && is_last) {
		unlock_all(locks, (uint64_t)open->description);
		unlock_all(locks, (uint64_t)open->description | BY_FLOCK);
	}
}
