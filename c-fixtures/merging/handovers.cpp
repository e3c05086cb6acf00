// Tasks and their results pass through a queue under a lock, so most shared accesses never race.
//
//@ sound: g++ | --merge-states first | verified
//@ peeks: g++ | --merge-states first -- peeks | bug data-race at=PEEK
#include <cassert>
#include <condition_variable>
#include <cstdio>
#include <future>
#include <queue>
#include <thread>

static std::mutex mutex;
static std::condition_variable has_news;
static std::queue<std::packaged_task<int()>> tasks;
static bool is_closed;
static int done;

static void work() {
    for (;;) {
        std::unique_lock lock(mutex);
        has_news.wait(lock, [] { return is_closed || !tasks.empty(); });
        if (tasks.empty())
            return;
        auto task = std::move(tasks.front());
        tasks.pop();
        lock.unlock();
        task();
        lock.lock();
        done++;
    }
}

int main(int count, char **) {
    std::jthread one(work), two(work);
    std::packaged_task<int()> task([] { return 7; });
    auto result = task.get_future();
    {
        std::lock_guard lock(mutex);
        tasks.push(std::move(task));
    }
    has_news.notify_one();
    assert(result.get() == 7);
    if (count > 1)
        printf("%d\n", done); // PEEK
    {
        std::lock_guard lock(mutex);
        is_closed = true;
    }
    has_news.notify_all();
}
