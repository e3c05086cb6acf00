// C++ objects that a thread uses before they are built, or after they are gone.
//
//@ gone: {g++,clang++ -O0} | --timeout 20 --driver {search,forward} --races off -- {captured,thrown,thread_object} | bug use-after-free
//@ early: {g++,clang++ -O0} | --timeout 20 --driver {search,forward} --races off -- {condition_after_thread,mutex_after_thread} | bug misuse
//@ sound: {g++,clang++ -O0} | --driver search -- {thread_last,joined_by_unwinding} | verified
//@ sound-forward: g++ | --driver forward --sample 20 -- {thread_last,joined_by_unwinding} | incomplete
#include <atomic>
#include <condition_variable>
#include <cstring>
#include <mutex>
#include <thread>
#include <unistd.h>

#define PICK(name)                                                                                 \
    if (!strcmp(argv[1], #name))                                                                   \
    return name(), 0

static std::thread reader;
static volatile int seen;

[[gnu::noinline]] static void lend(bool throws) {
    int locals[100] = {7};
    reader = std::thread([&] { seen = locals[0]; }); // READ
    if (throws)
        throw 1;
}

static void captured() { lend(false), reader.join(); }

static void thrown() {
    try {
        lend(true);
    } catch (int) {
    }
    reader.join();
}

[[gnu::noinline]] static void lend_to_jthread() {
    int local = 7;
    std::jthread thread([&] { seen = local; });
    throw 1;
}

static void joined_by_unwinding() {
    for (int i = 0; i < 2; i++)
        try {
            lend_to_jthread();
        } catch (int) {
        }
}

static void thread_object() {
    struct Counter {
        int count = 0;
        ~Counter() { seen = count; }
    } *lent;
    std::thread([&] {
        thread_local Counter own;
        lent = &own;
    }).join();
    seen = lent->count;
}

struct Slow {
    Slow() { usleep(20000); }
};

template <typename Self> struct Worker {
    bool stops = false;
    Self &self() { return *static_cast<Self *>(this); }

    void work() {
        std::unique_lock lock(self().mutex);
        self().changed.wait(lock, [this] { return stops; });
    }

    void stop() {
        std::lock_guard(self().mutex), stops = true;
        self().changed.notify_one();
        self().thread.join();
    }
};

struct ConditionLate : Worker<ConditionLate> {
    std::mutex mutex;
    std::thread thread{[this] { work(); }};
    Slow slow;
    std::condition_variable changed;
};

struct MutexLate : Worker<MutexLate> {
    std::condition_variable changed;
    std::thread thread{[this] { work(); }};
    Slow slow;
    std::mutex mutex;
};

struct ThreadLast : Worker<ThreadLast> {
    std::mutex mutex;
    std::condition_variable changed;
    std::thread thread{[this] { work(); }};
};

static void condition_after_thread() { (new ConditionLate)->stop(); }
static void mutex_after_thread() { (new MutexLate)->stop(); }
static void thread_last() { (new ThreadLast)->stop(); }

int main(int argc, char **argv) {
    PICK(captured);
    PICK(thrown);
    PICK(joined_by_unwinding);
    PICK(thread_object);
    PICK(condition_after_thread);
    PICK(mutex_after_thread);
    PICK(thread_last);
    return 2;
}
