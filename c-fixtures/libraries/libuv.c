// libuv's loop takes a result from a thread through a pipe, while a timer guards against a hang.
//
//@ sound: gcc -luv | --races off | verified
//@ told-too-soon: gcc -DTOO_SOON -luv | --races off | bug assertion at=CHECK
#include "../fixture.h"
#include <uv.h>

static uv_poll_t watcher;
static uv_timer_t guard;
static int ends[2];
static atomic_int result;

static void give_up(uv_timer_t *timer) { abort(); }

static void take_result(uv_poll_t *handle, int status, int events) {
    assert(result == 42); // CHECK
    uv_close((uv_handle_t *)&watcher, NULL);
    uv_close((uv_handle_t *)&guard, NULL);
}

static void compute(void *unused) {
#ifndef TOO_SOON
    result = 42;
#endif
    assert(write(ends[1], "", 1) == 1);
    result = 42;
}

int main(void) {
    uv_loop_t *loop = uv_default_loop();
    uv_thread_t thread;
    assert(!pipe(ends) && !uv_poll_init(loop, &watcher, ends[0]) && !uv_timer_init(loop, &guard));
    uv_poll_start(&watcher, UV_READABLE, take_result);
    uv_timer_start(&guard, give_up, 60000, 0);
    uv_thread_create(&thread, compute, NULL);
    uv_run(loop, UV_RUN_DEFAULT);
    return uv_thread_join(&thread);
}
