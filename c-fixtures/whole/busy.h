// Makes a fixture too long to search: two threads first contend for a lock, and then go their ways.
#pragma once
#include "../fixture.h"

static pthread_mutex_t busy_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_barrier_t busy_barrier;
static long busy_tally[64];
static task busy_endings[2];

static void be_busy(int who) {
    for (int i = 0; i < 3000; i++) {
        pthread_mutex_lock(&busy_lock);
        busy_tally[i % 64] += i;
        pthread_mutex_unlock(&busy_lock);
    }
    pthread_barrier_wait(&busy_barrier);
    busy_endings[who]();
}

static void be_first(void) { be_busy(0); }
static void be_second(void) { be_busy(1); }

static void after_long_work(task first, task second) {
    busy_endings[0] = first;
    busy_endings[1] = second;
    pthread_barrier_init(&busy_barrier, NULL, 2);
    concurrently(be_first, be_second);
}
