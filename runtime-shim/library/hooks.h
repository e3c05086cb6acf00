/* The functions of the C library and libatomic that the shim carries out itself. */
#pragma once

#include "system/births.h"

uint64_t heap_hook(const Site *site);
uint64_t string_hook(const Site *site);
bool thread_hook(const Site *site, uint64_t *result);
uint64_t cancellation_hook(const Site *site);
bool key_hook(const Site *site, uint64_t *result);
uint64_t lock_hook(const Site *site);
uint64_t condition_hook(const Site *site);
bool object_hook(const Site *site, uint64_t *result);
bool stream_hook(const Site *site, uint64_t *result);
uint64_t atomic_hook(const Site *site);

/* threads.c */
NORETURN void exit_thread(uint64_t result, bool can_unwind);
NORETURN void start_pthread(const struct birth *birth);
/* Takes the snapshot at the current call, which each run then makes again. */
void end_startup(void);

/* attributes.c. The first says why they are invalid, if they are. */
int read_attributes(uint64_t attributes, struct birth *birth, bool *is_detached);
void note_stack(uint32_t thread, const struct birth *birth);
int describe_thread(uint64_t handle, uint64_t attributes);

/* keys.c */
void run_destructors(bool with_keys);

/* locks.c */
int lock_mutex(uint64_t mutex, uint64_t deadline, bool may_wait);
int check_holder(uint64_t mutex, uint32_t misuse);
int unlock_mutex(uint64_t mutex);
/* `clock` is for the forms that name none. */
uint64_t deadline_of(const Site *site, int clock);
void abandon_robust_mutexes(void);
/* Whether some thread holds what may as well be no lock yet. Another thread's read lock does not show. */
bool is_mutex_held(uint64_t mutex);
bool is_rwlock_held(uint64_t rwlock);

/* conditions.c */
bool has_waiters(uint64_t object);

/* requests.c */
void assume(bool condition);
/* For `getpid`: says whether the call is a request. */
bool answer_request(const uint64_t *arguments, int64_t *answer);
