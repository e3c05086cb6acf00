// A new thread has its parent's rounding mode and sees where stdout and cout lead. Cancelling it
// runs its destructors.
//
//@ all: {g++,arm-g++} | | verified
//@ static: g++ -static | | verified
//@ forward: g++ | --driver forward --sample 5 | incomplete
#include <cassert>
#include <cfenv>
#include <cstdio>
#include <iostream>
#include <memory>
#include <sstream>
#include <thread>
#include <unistd.h>

int main() {
    std::fesetround(FE_UPWARD);
    std::thread([] { assert(std::fegetround() == FE_UPWARD); }).join();

    std::ostringstream captured;
    auto *buffer = std::cout.rdbuf(captured.rdbuf());
    std::thread([] { std::cout << "hello"; }).join();
    std::cout.rdbuf(buffer);
    assert(captured.str() == "hello");

    char *text;
    size_t size;
    FILE *original = stdout;
    stdout = open_memstream(&text, &size);
    std::thread([] { std::puts("hi"); }).join();
    std::fclose(stdout);
    stdout = original;
    assert(size == 3);

    auto token = std::make_shared<int>();
    std::thread waiter([&] {
        auto copy = token;
        pause();
    });
    pthread_cancel(waiter.native_handle());
    waiter.join();
    assert(token.use_count() == 1);
}
