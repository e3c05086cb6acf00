/* Forward runs: the program runs once, from the snapshot to its end, on one memory.
 *
 * Each run is a copy of the process at its snapshot. This driver supplies the primitives of
 * events/, so the thread library, the heap and the kernel serve it unchanged.
 *
 * Most accesses are ordinary: they run at once under a permit, and only their bytes are noted
 * (history.c). Synchronisation, atomic operations and the instructions that have raced (racy_sites.c) are
 * events. Before each, the scheduler may switch threads (scheduler.c, decisions.c), and each may be
 * reordered as far as the model allows (buffers.c, staleness.c, early_writes.c).
 *
 * A run depends on its plan alone. Translated code also comes back for a link, a lookup or a missing
 * permit, at moments that differ from run to run, so nothing here may count those or act on them. */
#pragma once

#include "thread/state.h"

/* run.c. These return to the process at its snapshot, once the run has ended or been parked. */
void start_forward_run(void);
void resume_forward_run(void);
void forward_output(uint8_t label, const void *text, uint32_t size);
NORETURN void forward_finish(Record ending);

/* accesses.c */
bool forward_touch(uint64_t address, uint64_t size, enum touch how);
bool forward_is_direct(uint64_t address, uint64_t size, bool writes);
/* How many bytes from an address on, within its line, may be read with no more than a note. */
uint64_t forward_readable(uint64_t address);
void forward_emit(const struct event *event);
value_t forward_receive(const struct event *event);
bool forward_receive_again(value_t *value, uint64_t deadline);
void forward_fence(uint8_t order);
/* A range is freed or unmapped, or is in use again. */
void forward_set_freed(uint64_t address, uint64_t size, bool freed);
void forward_remap(uint64_t address, uint64_t size);
void forward_protect(uint64_t address, uint64_t size);

/* buffers.c */
bool forward_has_buffered(void);

/* racy_sites.c */
bool may_be_racy(void);

/* staging.c */
void forward_show(uint64_t address, uint32_t size, value_t value);
void forward_emit_later(const struct event *event);
void forward_enter_guest(void);
void forward_leave_guest(void);
/* Returns the site to handle, which is an earlier one if a load is to be made again. */
const Site *forward_begin_site(const Site *site);
/* The thread's next access to this line comes to the shim. */
void forward_intercept(uint64_t address);

/* staleness.c */
struct taint forward_taint_of_read(void);
struct taint forward_memory_taint(uint64_t address, uint64_t size);
void forward_set_memory_taint(uint64_t address, uint64_t size, struct taint taint);

/* scheduler.c */
uint32_t forward_new_thread(void);
void forward_check_fuel(void);
void forward_yield(void);
void forward_poll(void);
void forward_sleep(uint64_t deadline);

/* decisions.c */
uint32_t forward_choose(uint32_t count);

/* runner.c */
void note_unsearchable(void);
bool is_in_window(void);

/* wakeups.c */
/* Ends its wait, or has it come to the shim at its next loop. */
void forward_alert(uint32_t thread);
