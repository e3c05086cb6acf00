// Cases for doctest, which traps at a failed check if /proc shows a debugger.
#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <atomic>
#include <doctest/doctest.h>
#include <thread>

TEST_CASE("a <known>, \"failure\"*" * doctest::may_fail()) { CHECK(1 == 2); }

TEST_CASE("off" * doctest::skip()) { CHECK(false); }

TEST_CASE("together") {
    std::atomic<int> count{0};
    std::thread other([&] { count = count + 1; });
    count = count + 1;
    other.join();
    CHECK(count == 2);
}
