/* The overlay: a hash table of the nodes and the names that differ from the disk's. It is all in
 * the checked process's memory, so nothing in it depends on what other runs have met. */
#include "tree.h"

#include "base/text.h"
#include "descriptor_table.h"
#include "thread/endings.h"

#define BUCKETS (1 << 16)

struct tree {
	uint64_t lock, slots;
	node_t working_directory;
	struct keyed *buckets[BUCKETS];
};
#define tree AREA(struct tree, AREA_TREE)

/* Only start-up asks. */
bool has_changed_tree;

void hold_tree(void)
{
	hold(&tree->lock);
}

node_t working_directory(void)
{
	return ACQUIRE(tree->working_directory);
}

void set_working_directory(node_t directory)
{
	PUBLISH(tree->working_directory, directory);
}

uint64_t new_slot(void)
{
	struct update count = examine((uint64_t)&tree->slots, 8, ORDER_RELAXED, LABEL_INTERNAL);
	settle(&count, count.value + 1);
	if (count.value >= NEW_SLOTS)
		halt(CAUSE_MEMORY, 0);
	return NEW_FILES_BASE + count.value * SLOT_SIZE;
}

static void *search(struct keyed *item, uint64_t key)
{
	while (item && GET(item->key) != key)
		item = GET(item->next);
	return item;
}

static void *look_up(uint64_t key)
{
	return search(ACQUIRE(tree->buckets[key % BUCKETS]), key);
}

/* Returns the item that has the key, which is another if that came first. */
static void *insert(struct keyed *item, uint64_t key)
{
	PUT(item->key, key);
	for (;;) {
		struct keyed *head = ACQUIRE(tree->buckets[key % BUCKETS]), *earlier = search(head, key);
		if (earlier)
			return earlier;
		PUT(item->next, head);
		struct update bucket = examine((uint64_t)&tree->buckets[key % BUCKETS], 8, ORDER_ACQ_REL, LABEL_INTERNAL);
		if (bucket.value == (uint64_t)head) {
			settle(&bucket, (uint64_t)item);
			return item;
		}
		abandon(&bucket, ORDER_RELAXED);
	}
}

struct inode *inode_of(node_t node)
{
	return node & ON_DISK ? look_up(node) : (struct inode *)node;
}

struct inode *make_inode(node_t node)
{
	struct inode *inode = inode_of(node);
	if (inode)
		return inode;
	const struct original *original = original_of(node);
	const struct stat *status = &original->status;
	if (original->is_control)
		refuse(REFUSE_SPECIAL_FILE, 0);
	uint64_t modified = status->st_mtim.tv_sec * NANOSECONDS + status->st_mtim.tv_nsec;
	struct inode copy = {
		.mode = status->st_mode,
		.links = status->st_nlink,
		.user = status->st_uid,
		.group = status->st_gid,
		.seals = F_SEAL_SEAL,
		.times = {modified, modified, status->st_ctim.tv_sec * NANOSECONDS + status->st_ctim.tv_nsec},
		.size = status->st_size,
		.parent = original->parent,
		.name = new_text(original->name),
	};
	inode = new_state(sizeof *inode);
	PUT_ALL(*inode, copy);
	return insert(&inode->keyed, node);
}

node_t new_node(uint32_t mode)
{
	struct inode *inode = new_state(sizeof *inode);
	uint64_t now = real_time();
	PUT(inode->mode, mode);
	PUT(inode->user, own_user());
	PUT(inode->group, own_group());
	PUT(inode->seals, F_SEAL_SEAL);
	for (int time = 0; time < TIMES; time++)
		PUT(inode->times[time], now);
	return (node_t)inode;
}

uint32_t type_of(node_t node)
{
	return (node & ON_DISK ? original_of(node)->status.st_mode : GET(inode_of(node)->mode)) & S_IFMT;
}

node_t parent_of(node_t node)
{
	struct inode *inode = inode_of(node);
	return inode ? ACQUIRE(inode->parent) : original_of(node)->parent;
}

bool is_removed(node_t node)
{
	struct inode *inode = inode_of(node);
	return inode && !GET(inode->links);
}

struct text new_text(const char *text)
{
	struct text made = {(uint64_t)new_state(length_of(text)), length_of(text)};
	write_bytes(made.address, text, made.length, INTERNALLY);
	return made;
}

void read_text(char *to, const struct text *text)
{
	uint64_t length = GET(text->length);
	read_bytes(to, GET(text->address), length, INTERNALLY);
	to[length] = 0;
}

static uint64_t key_of(node_t directory, const char *name)
{
	return mix(hash_bytes(directory, name, length_of(name)), length_of(name)) | BIT(63);
}

struct entry *entry_in(node_t directory, const char *name)
{
	return look_up(key_of(directory, name));
}

int64_t node_in(node_t directory, const char *name)
{
	struct entry *entry = entry_in(directory, name);
	if (entry || !(directory & ON_DISK))
		return entry ? ACQUIRE(entry->node) : 0;
	const struct original *original = original_in(original_of(directory), name);
	struct open open;
	if (original->error)
		return original->error == ENOENT ? 0 : -original->error;
	return original->role == ROLE_DESCRIPTOR && !find_open(original->number, &open) ? 0 : original->node;
}

void stamp(struct inode *inode, bool is_modified)
{
	has_changed_tree = true;
	uint64_t now = real_time();
	PUT(inode->times[TIME_CHANGED], now);
	if (is_modified)
		PUT(inode->times[TIME_MODIFIED], now);
}

void count_link(node_t node, int change)
{
	struct inode *inode = make_inode(node);
	hold(&inode->lock);
	/* Some file systems do not count a directory's children, so only its removal is sure to matter. */
	uint32_t links = GET(inode->links);
	PUT(inode->links, MAX((int)links + change, S_ISDIR(GET(inode->mode)) && change == -1));
	stamp(inode, false);
	let_go();
}

static void note_name(node_t node, node_t directory, struct text name)
{
	struct inode *inode = make_inode(node);
	hold(&inode->lock);
	PUT_ALL(inode->name, name);
	PUBLISH(inode->parent, directory);
	let_go();
}

void set_entry(node_t directory, const char *name, node_t node)
{
	has_changed_tree = true;
	struct inode *inode = make_inode(directory);
	struct entry *entry = entry_in(directory, name);
	struct text text = entry ? (struct text){GET(entry->name.address), GET(entry->name.length)} : new_text(name);
	if (node)
		note_name(node, directory, text);
	hold(&inode->lock);
	if (entry) {
		PUBLISH(entry->node, node);
	} else {
		entry = new_state(sizeof *entry);
		PUT(entry->node, node);
		PUT_ALL(entry->name, text);
		PUT(entry->next, GET(inode->entries));
		insert(&entry->keyed, key_of(directory, name));
		PUBLISH(inode->entries, entry);
	}
	stamp(inode, true);
	let_go();
}
