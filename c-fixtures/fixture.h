// What the C fixtures have in common. Include it first.
#pragma once
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// Two steps, so that an order can come from a -D flag.
#define ORDER(name) ORDER_NAMED(name)
#define ORDER_NAMED(name) memory_order_##name
#define load(object, order) atomic_load_explicit(&(object), ORDER(order))
#define store(object, value, order) atomic_store_explicit(&(object), value, ORDER(order))
#define fetch_add(object, value, order) atomic_fetch_add_explicit(&(object), value, ORDER(order))

#ifdef FENCE_CALLS
// The brackets select libatomic's function, which leaves a call for every order.
#define fence(order) (atomic_thread_fence)(ORDER(order))
#else
#define fence(order) atomic_thread_fence(ORDER(order))
#endif

// Stops the compiler from reordering, and leaves the processor free to.
#define compiler_barrier() atomic_signal_fence(memory_order_seq_cst)

// Zero, computed from `value` in a way that no compiler can see through.
static inline int zero_from(int value) {
    int mask = 0;
    __asm__("" : "+r"(mask));
    return value & mask;
}

typedef void (*task)(void);

static inline void *run_task(void *body) {
    ((task)body)();
    return NULL;
}

static inline pthread_t spawn(task body) {
    pthread_t thread;
    int error = pthread_create(&thread, NULL, run_task, (void *)body);
    assert(error == 0);
    return thread;
}

static inline void run_tasks(const task *tasks) {
    pthread_t threads[8];
    int count = 0;
    for (; tasks[count]; count++)
        threads[count] = spawn(tasks[count]);
    for (int i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

// Runs up to eight functions, each in a thread of its own, and joins them.
#define concurrently(...) run_tasks((const task[]){__VA_ARGS__, NULL})

static inline struct timespec in_an_hour(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    time.tv_sec += 3600;
    return time;
}

// In `main`: runs the function that the first argument names, and returns.
#define PICK(name)                                                                                 \
    if (!strcmp(argv[1], #name))                                                                   \
    return name(), 0

static inline long milliseconds_on(clockid_t clock) {
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * 1000 + time.tv_nsec / 1000000;
}
