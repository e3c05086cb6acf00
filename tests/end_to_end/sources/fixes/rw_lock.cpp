#include <atomic>
#include <cassert>
#include <thread>

static std::atomic<int> state;
static int value;

int main()
{
    std::thread writer([] {
        for (int free = 0; !state.compare_exchange_strong(free, -1, std::memory_order_acquire); free = 0) {} // WRITE
        value = 1;
        state.store(0, std::memory_order_release); // WRITTEN
    });
    for (int readers = 0; readers < 0 || !state.compare_exchange_strong(readers, readers + 1, std::memory_order_acquire);) // READ
        readers = state.load(std::memory_order_relaxed);
    int seen = value;
    state.fetch_sub(1, std::memory_order_release); // DONE
    writer.join();
    assert(seen <= value);
}
