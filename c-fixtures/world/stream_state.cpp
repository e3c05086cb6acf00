// Printing does not multiply the executions, and yet all threads see one cout and one stdout.
//
//@ printing: {g++,arm-g++} | -- printing | verified executions=1
//@ format: {g++,arm-g++} | -- format | verified outcomes=**ff
//@ jobs: g++ | --jobs 2 -- format | verified outcomes=**ff
//@ forward: g++ | --driver forward --sample 3 -- format | incomplete outcomes=**ff
//@ lost: g++ | -- lost | verified outcomes=ba
#include <cstdio>
#include <iomanip>
#include <iostream>
#include <string>
#include <thread>
#include <unistd.h>

static void printing() {
    setvbuf(stdout, nullptr, _IOLBF, 0);
    auto print = [] {
        std::cout << std::setw(4) << 1 << &std::cout << std::hex << 255 << std::dec << std::endl;
        printf("%d\n", 2);
    };
    std::jthread one(print), other(print);
}

static void format() {
    std::thread([] { std::cout << std::hex << std::setfill('*'); }).join();
    std::cout.width(4);
    std::thread([] { std::cout << 255; }).join();
}

static void lost() {
    setvbuf(stdout, nullptr, _IOFBF, 0);
    std::thread([] { printf("a"); }).join();
    (void)!write(1, "b", 1);
    fflush(stdout);
    puts("c");
    _exit(0);
}

int main(int, char **argv) {
    std::string name = argv[1];
    name == "printing" ? printing() : name == "format" ? format() : lost();
}
