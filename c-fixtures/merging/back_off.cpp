// `std::scoped_lock` lets go of one mutex when it cannot get the other, so two threads can disturb each
// other for ever. A worker's wait of a minute is cut short by its owner.
//
//@ opposite: g++ | -- opposite | verified
//@ stopped: g++ | -- stopped | verified
//@ forgotten: g++ | --merge-states {auto,first} -- forgotten | bug assertion at=WOKEN
#include <cassert>
#include <condition_variable>
#include <mutex>
#include <string_view>
#include <thread>

static std::mutex one, other;
static std::condition_variable changed;
static int count;
static bool stops;

static void add(std::mutex *first, std::mutex *second) {
    std::scoped_lock lock(*first, *second);
    count++;
}

static void tick() {
    std::unique_lock lock(one);
    while (!stops)
        count += changed.wait_for(lock, std::chrono::minutes(1)) == std::cv_status::timeout;
    assert(count == 0); // WOKEN
}

int main(int, char **argv) {
    std::string_view variant = argv[1];
    if (variant == "opposite") {
        std::thread forwards(add, &one, &other), backwards(add, &other, &one);
        forwards.join(), backwards.join();
        assert(count == 2);
        return 0;
    }
    std::jthread worker(tick);
    std::scoped_lock lock(one);
    stops = true;
    if (variant == "stopped")
        changed.notify_one();
}
