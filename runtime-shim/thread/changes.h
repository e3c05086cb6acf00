/* Hashes and undoes what a thread has changed in its private memory. */
#pragma once

#include "lines.h"
#include "state.h"

/* Must come before the line's thread changes it, or gets a permit to. */
void list_as_changed(struct claim *claim);
/* The same for bytes that the running thread has touched some time ago. */
void note_private_write(uint64_t address, uint64_t size);
/* Two independent hashes of all that the running thread has changed, and one of some lines. */
void hash_changes(uint64_t sums[2]);
uint64_t hash_of_lines(uint64_t from, uint64_t lines);
/* Gives bytes of a line their initial values. */
void restore_bytes(const struct line *line, uint64_t bytes);
/* At a read of the program's own. What frames leave behind would show through the gaps of later ones,
 * and tell apart states that are the same. A signal handler could overwrite it too. */
void wipe_returned_frames(void);
void undo_changes(struct thread *thread);
