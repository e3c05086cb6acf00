/* The functions of the C library and libatomic that the shim carries out itself. */
#pragma once

#include "access.h"

/* Returns false to let the function's own code run after all. */
bool run_hook(const Site *site, uint64_t *result);

static inline uint64_t argument(int number)
{
	return guest->general[isa_argument_register(number)];
}

static inline struct taint argument_taint(int number)
{
	return taint_of(BIT(isa_argument_register(number)));
}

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

/* threads.c. The values of WORD_JOINED. */
enum { IS_JOINABLE, IS_JOINED, IS_DETACHED };
NORETURN void exit_thread(uint64_t result, bool can_unwind);

/* attributes.c. The first says why they are invalid, if they are. */
int read_attributes(uint64_t attributes, struct birth *birth, bool *is_detached);
void note_stack(uint32_t thread, const struct birth *birth);
int describe_thread(uint64_t handle, uint64_t attributes);

/* cancellation.c */
void test_cancel(void);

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
/* For memory that is about to be freed. */
void check_none_held(uint64_t address, uint64_t size);

/* conditions.c */
bool has_waiters(uint64_t object);

/* objects.c. Returns what tells this life of the semaphore from others. */
uint32_t check_semaphore(uint64_t semaphore);

/* streams.c. Output through stdio waits for another thread's flockfile. */
void respect_stream_lock(bool is_errors);
/* Says whether it has kept the text for later. */
bool hold_back_output(const void *text, uint32_t size);

/* Takes the snapshot at the current call, which each run then makes again. */
void end_startup(void);

/* requests.c */
void assume(bool condition);
/* For `getpid`: says whether the call is a request. */
bool answer_request(const uint64_t *arguments, int64_t *answer);
