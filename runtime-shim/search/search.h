/* A thread's events in a search. */
#pragma once

#include "thread/state.h"

void begin_request(void);
void apply_patches(void);
void forget_pending(void);

/* The primitives of events/events.h. */
void search_emit(const struct event *event);
void search_emit_later(const struct event *event);
void search_flush_pending(void);
value_t search_receive(const struct event *event);
bool search_receive_again(value_t *value, uint64_t deadline);
void search_output(uint8_t label, const void *text, uint32_t size);
void search_fence(uint8_t order);
uint32_t search_choose(uint32_t count);
NORETURN void search_finish(Record ending);
