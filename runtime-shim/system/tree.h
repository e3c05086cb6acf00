/* The one file tree: the real files, and over them what the program has changed. */
#pragma once

#include <fcntl.h>
#include <limits.h>

#include "disk.h"

/* The start of whatever is in the overlay's hash table. */
struct keyed {
	uint64_t key;
	struct keyed *next;
};

struct text {
	uint64_t address, length;
};

enum { TIME_ACCESSED, TIME_MODIFIED, TIME_CHANGED, TIMES };

/* A node that the program has made or changed. */
struct inode {
	struct keyed keyed;
	uint64_t lock;
	uint32_t mode, links, user, group, seals, is_linkable;
	uint64_t times[TIMES];
	/* Without `contents`, they are the original's. */
	uint64_t size, contents, capacity;
	/* The sum of the sizes of its shared mappings, how far they have reached, and whether all have gone. */
	uint64_t mapped, reach, is_unmapped;
	/* Where it was last given a name. */
	node_t parent;
	struct text name;
	/* Of a link. */
	struct text target;
	struct entry *entries;
	struct file_locks *locks;
	/* The pipe of a FIFO, or the socket that is bound here. */
	uint64_t channel;
};

/* A name that the program has made or changed. With no node, it has removed it. */
struct entry {
	struct keyed keyed;
	node_t node;
	struct text name;
	struct entry *next;
};

/* Where a path leads. Only its last name may be missing, and then there is no object. */
struct place {
	node_t directory, node;
	uint64_t object;
	bool has_slash;
	char name[NAME_MAX + 1];
};

/* tree.c. The tree's lock is for all changes to names; lookups need none. */
void hold_tree(void);
extern bool has_changed_tree;
node_t working_directory(void);
void set_working_directory(node_t directory);
uint64_t new_slot(void);
/* Null while the node is as it is on disk. */
struct inode *inode_of(node_t node);
struct inode *make_inode(node_t node);
node_t new_node(uint32_t mode);
uint32_t type_of(node_t node);
node_t parent_of(node_t node);
bool is_removed(node_t node);
struct text new_text(const char *text);
void read_text(char *to, const struct text *text);
struct entry *entry_in(node_t directory, const char *name);
/* The node, 0 if there is none, or an error. */
int64_t node_in(node_t directory, const char *name);
void set_entry(node_t directory, const char *name, node_t node);
void count_link(node_t node, int change);
/* Sets the time of the last change, and of the last modification too. The caller holds its lock. */
void stamp(struct inode *inode, bool is_modified);

/* paths.c. The flags are AT_SYMLINK_NOFOLLOW, AT_EMPTY_PATH and this one. */
#define AT_NAME_ITSELF (1 << 30)
int64_t read_path(char path[PATH_MAX], uint64_t address);
int64_t walk(int directory, const char *path, int flags, struct place *place);
int64_t locate(int directory, uint64_t address, int flags, struct place *place);
/* As `locate`, for something that must exist. */
int64_t find(int directory, uint64_t address, int flags, struct place *place);
/* These return the length, or an error. */
int64_t path_of(node_t node, char path[PATH_MAX]);
int64_t target_of(node_t link, char path[PATH_MAX]);
void prepare_tree(void);

/* names.c. The caller holds the tree's lock. */
int64_t create_at(const struct place *place, uint32_t mode);

/* listing.c */
bool is_empty(node_t directory);

/* metadata.c */
void status_of(uint64_t object, struct stat *status);
int64_t check_access(node_t node, int wanted);
