/* What the modelled kernel does for stdout and stderr. */
#pragma once

#include "base/runtime.h"

/* The modes of `setvbuf`. */
enum { BUFFER_FULL, BUFFER_LINES, BUFFER_NONE };

/* Comes before each call, with which the thread may pass its work on to another. */
void share_changed_streams(void);
/* The descriptor no longer leads to the captured output. */
void note_redirection(int descriptor);

/* One more than the mode that `setvbuf` has last been given. */
uint64_t wish_of(uint64_t stream);
/* Leaves the stream as if it had never been unbuffered, unless some call is using it. */
void start_buffering(uint64_t stream, uint32_t mode);
void print_held_back(void);
/* Says whether it has kept the text for later. */
bool hold_back_output(const void *text, uint32_t size);
void await_stream(bool is_errors);
/* Output through stdio waits for another thread's flockfile. */
void respect_stream_lock(bool is_errors);
