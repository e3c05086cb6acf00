// A race on a static member, in a template function.
#include <thread>

namespace ns {
struct Box {
    static int shared;
};
int Box::shared;
} // namespace ns

template <class T> [[gnu::noinline]] void add(T amount) { ns::Box::shared += amount; }

int main() {
    std::thread other([] { add(1); });
    add(2);
    other.join();
}
