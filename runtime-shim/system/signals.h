/* Signals. The real kernel never sees the program's handlers, masks or signals.
 *
 * A handler runs at the end of a system call for a signal that its thread raises, unblocks or sleeps
 * for. Any other comes with an alert (alerts.h). */
#pragma once

#include <signal.h>

#include "kernel.h"

#define SIGNALS 65
#define SIGNAL_BIT(signal) BIT((signal) - 1)
#define UNBLOCKABLE (SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP))

struct signal {
	int32_t number, code;
	uint64_t value;
	int32_t timer, overrun;
	/* Whether it waits for the main thread only because that did not block it. */
	uint64_t is_for_process;
};

#define HANDLER_DEFAULT 0
#define HANDLER_IGNORE 1
struct action {
	uint64_t handler, flags, restorer, mask;
};

struct actions {
	uint64_t lock, handled;
	struct action of[SIGNALS];
};
#define signal_actions AREA(struct actions, AREA_ACTIONS)

enum disposition { DISPOSITION_IGNORE, DISPOSITION_HANDLE, DISPOSITION_DIE };

/* signals.c */
/* Whether a signal could end a wait that starts now. */
bool can_be_interrupted(void);
/* Takes the program's mask for the length of this call. */
int64_t wait_under_mask(uint64_t address, uint64_t size);
void restore_mask(void);
void block_all_signals(void);
/* Ends every call. Says whether one that was INTERRUPTED starts again. */
bool handle_signals(void);
void notice_jump_from_handler(void);
void describe_signal(siginfo_t *info, const struct signal *signal);
uint64_t signal_handler(uint64_t signal);
void run_signal_handler(uint64_t signal, uint64_t address);

/* signal_contexts.c. The second takes what the first has returned. */
uint64_t write_registers(ucontext_t *interrupted);
void require_same_registers(ucontext_t *interrupted, uint64_t hash);

/* pending.c. NO_THREAD stands for the process. */
uint64_t pending_for(uint32_t thread);
uint32_t count_pending(uint32_t thread);
/* Those that the running thread could take. */
uint64_t pending_signals(void);
bool take_signal(uint64_t set, struct signal *signal);
void discard_everywhere(int number);
/* Whether a signal that is not ignored can be delivered. */
bool is_interrupted(void);
void send_signal(uint32_t thread, struct signal signal);
/* The main thread has come to block these. As in Linux, those for the process go to the other threads. */
void pass_on_signals(uint64_t set);
void raise_broken_pipe(void);
void alert_all_threads(void);
void ring_sleepers(void);
/* Has the threads that could take a signal look at the timers again. */
void alert_receivers(uint32_t thread, int number);
/* How many signals have ever been queued that the running thread could take. */
uint32_t count_arrivals(void);

/* thread_records.c. A thread shows its mask to senders, with these bits in it. */
#define IS_KNOWN SIGNAL_BIT(SIGKILL)
#define IS_ASLEEP SIGNAL_BIT(SIGSTOP)
/* Comes before any change to what the thread's children inherit. */
void announce_children(void);
/* Changes what the next child inherits. */
void bequeath(enum attribute attribute, value_t value);
void show_mask(bool is_asleep);
/* The thread will look for signals before it next runs the program's code. */
void fall_asleep(void);
/* 0 if the thread has shown none, nor its parent for it. */
uint64_t shown_mask(uint32_t thread);
uint64_t mask_of(uint32_t thread);
/* The signals that every thread which has shown no mask must be blocking. */
uint64_t common_mask(void);
/* Whether it has ended, and no thread can have its mask without showing it. */
bool is_gone(uint32_t thread);

/* timers.c */
bool has_timers(void);
/* When a timer will next end a wait for these blocked signals, which has this deadline. */
uint64_t signal_deadline(uint64_t awaited, uint64_t deadline);
/* When the next timer on CPU time expires if the running thread never pauses. */
uint64_t work_deadline(void);
/* `reached` is the deadline that the thread has just slept until, or 0. */
void fire_timers(uint64_t reached);

/* actions.c */
enum disposition disposition_of(int signal);
uint64_t ignored_signals(void);
uint64_t handled_signals(void);
NORETURN void die_of(int signal);
