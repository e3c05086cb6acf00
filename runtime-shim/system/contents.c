/* The bytes of regular files. One that is as on disk is read from there, with no lock. A small new
 * one lives in the heap of the thread that wrote it, and a large or mapped one in a slot. */
#include <sys/mman.h>

#include "files.h"
#include "heap/arenas.h"
#include "mappings.h"
#include "thread/stacks.h"
#include "views.h"
#include "waiting/side_words.h"

#define FIRST_CAPACITY 1024
#define MOST_IN_HEAP (256 << 10)
#define MOST_AT_ONCE (1 << 20)

/* The files that start-up has left without a mapping at some time. */
static struct unmapped {
	struct inode *inode;
	const struct unmapped *next;
} const *unmapped_at_startup;

uint64_t scatter_original(struct cursor *cursor, const struct original *original, uint64_t offset, uint64_t end)
{
	uint64_t size = MIN(cursor->left, end - MIN(offset, end));
	for (uint64_t done = 0, step; done < size; done += step) {
		step = MIN(size - done, MOST_AT_ONCE);
		scatter_bytes(cursor, original->bytes + offset + done, step);
		note_read(original->bytes + offset + done, step);
	}
	return size;
}

static int64_t read_original(node_t node, struct cursor *cursor, uint64_t offset, uint64_t most)
{
	struct original *original = original_of(node);
	return load_original(original) ?: (int64_t)scatter_original(cursor, original, offset, MIN(original->size, most));
}

/* Start-up cannot mark memory in a way that a search could undo, so it takes access away. */
static void set_contents_life(uint64_t contents, uint64_t size, bool alive, bool marks_all)
{
	if (starting_up) {
		revoke_permits(&self->permits);
		kernel(SYS_mprotect, contents, size, alive ? PROT_READ | PROT_WRITE : PROT_NONE);
	} else if (!marks_all && !runs_forward) {
		set_life_of_used_lines(contents, size, alive, NO_OWNER);
	} else if (alive) {
		revive_range(contents, size);
	} else {
		release_range(contents, size);
	}
}

/* Shared mappings are the contents themselves. So those are dead from the last `munmap` to the next call,
 * and in doubt from then until one that `maps` them. */
static void hold_contents(struct inode *inode, bool maps)
{
	hold(&inode->lock);
	if (!control->keeps_old_events && GET(inode->is_unmapped)) {
		uint64_t contents = GET(inode->contents), reach = GET(inode->reach);
		if (!maps)
			doubt_views(contents, reach);
		set_contents_life(contents, reach, true, reach <= MOST_MARKED);
		PUT(inode->is_unmapped, false);
	}
}

static void let_contents_go(void)
{
	bypass_views(0, 0);
	let_go();
}

uint64_t size_of_file(node_t node)
{
	struct inode *inode = inode_of(node);
	return inode ? ACQUIRE(inode->size) : (uint64_t)original_of(node)->status.st_size;
}

int64_t read_file(node_t node, struct cursor *cursor, uint64_t offset)
{
	struct inode *inode = inode_of(node);
	if (!inode)
		return read_original(node, cursor, offset, UINT64_MAX);
	hold_contents(inode, false);
	uint64_t end = GET(inode->size), contents = GET(inode->contents);
	int64_t size = MIN(cursor->left, end - MIN(offset, end));
	if (contents)
		scatter(cursor, bypass_views(contents + offset, size), size);
	else if (size)
		size = read_original(node, cursor, offset, end);
	let_contents_go();
	return size;
}

/* Returns the contents, with room for so many bytes. Beyond the file's size they are all zeros. */
static uint64_t make_room(node_t node, struct inode *inode, uint64_t needed, bool pins)
{
	uint64_t old = GET(inode->contents), capacity = GET(inode->capacity), size = GET(inode->size), contents = old;
	if (!old && size) {
		contents = copy_of(original_of(node));
		capacity = SLOT_SIZE;
	} else if (capacity < SLOT_SIZE && (pins || needed > capacity)) {
		capacity = pins || needed > MOST_IN_HEAP ? SLOT_SIZE : MAX(FIRST_CAPACITY, MIN(4 * needed, MOST_IN_HEAP));
		contents = capacity == SLOT_SIZE ? new_slot() : (uint64_t)new_state(capacity);
	}
	if (capacity == SLOT_SIZE)
		extend_slot(contents, MAX(needed, size));
	if (contents != old) {
		move_bytes(contents, old, old ? size : 0, INTERNALLY, INTERNALLY);
		PUT(inode->contents, contents);
		PUT(inode->capacity, capacity);
	}
	return contents;
}

int64_t write_file(node_t node, struct cursor *cursor, uint64_t offset)
{
	struct inode *inode = make_inode(node);
	hold_contents(inode, false);
	uint64_t size = GET(inode->size), start = offset == AT_POSITION ? size : offset, end = start + cursor->left;
	bool is_sealed = GET(inode->seals) & (F_SEAL_WRITE | F_SEAL_FUTURE_WRITE | (end > size ? F_SEAL_GROW : 0));
	if (!is_sealed) {
		gather(bypass_views(make_room(node, inode, end, false) + start, cursor->left), cursor, cursor->left);
		if (end > size)
			PUBLISH(inode->size, end);
		stamp(inode, true);
	}
	let_contents_go();
	return is_sealed ? -EPERM : (int64_t)end;
}

int64_t resize_file(node_t node, uint64_t size, bool may_shrink)
{
	struct inode *inode = make_inode(node);
	hold_contents(inode, false);
	uint64_t old = GET(inode->size);
	size = may_shrink ? size : MAX(size, old);
	bool is_sealed = GET(inode->seals) & (size > old ? F_SEAL_GROW : size < old ? F_SEAL_SHRINK : 0);
	if (!is_sealed) {
		/* A real file that is emptied never has to be read. */
		uint64_t cut = old - MIN(old, size);
		if (size != old && (size || GET(inode->contents)))
			fill_bytes(bypass_views(make_room(node, inode, size, false) + size, cut), 0, cut, INTERNALLY);
		PUBLISH(inode->size, size);
		stamp(inode, true);
	}
	let_contents_go();
	return is_sealed ? -EPERM : 0;
}

uint64_t map_contents(node_t node, uint64_t offset, uint64_t size)
{
	struct inode *inode = make_inode(node);
	hold_contents(inode, true);
	uint64_t contents = make_room(node, inode, offset + size, true);
	if (!control->keeps_old_events) {
		put(side_word(contents, SIDE_MAPPED_FILE), 8, (uint64_t)inode);
		uint64_t mapped = GET(inode->mapped);
		trust_views(mapped ? contents + offset : contents, mapped ? size : SLOT_SIZE);
		PUT(inode->mapped, mapped + size);
		PUT(inode->reach, MAX(GET(inode->reach), offset + size));
	}
	let_go();
	return contents + offset;
}

static void list_as_unmapped(struct inode *inode)
{
	for (const struct unmapped *known = unmapped_at_startup; known; known = known->next)
		if (known->inode == inode)
			return;
	unmapped_at_startup = memcpy(allocate(sizeof(struct unmapped)), &(struct unmapped){inode, unmapped_at_startup}, sizeof(struct unmapped));
}

void unmap_contents(uint64_t address, uint64_t size)
{
	struct inode *inode = control->keeps_old_events ? NULL : (void *)get(side_word(address & -SLOT_SIZE, SIDE_MAPPED_FILE), 8);
	if (!inode)
		return;
	hold(&inode->lock);
	uint64_t mapped = GET(inode->mapped), reach = GET(inode->reach);
	PUT(inode->mapped, mapped - MIN(mapped, size));
	if (mapped && mapped <= size) {
		set_contents_life(address & -SLOT_SIZE, reach, false, reach <= MOST_MARKED);
		trust_views(address & -SLOT_SIZE, SLOT_SIZE);
		PUT(inode->is_unmapped, true);
		if (starting_up)
			list_as_unmapped(inode);
	} else if (mapped) {
		doubt_views(address, size);
	}
	let_go();
}

void unmap_contents_again(void)
{
	for (const struct unmapped *file = unmapped_at_startup; file; file = file->next) {
		if (!GET(file->inode->is_unmapped))
			continue;
		uint64_t contents = GET(file->inode->contents), reach = GET(file->inode->reach);
		kernel(SYS_mprotect, contents, reach, PROT_READ | PROT_WRITE);
		set_contents_life(contents, reach, false, false);
	}
}
