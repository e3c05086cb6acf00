// Catch2 cases with awkward names. Each prints a line, to show which ones a command runs.
#if __has_include(<catch2/catch_test_macros.hpp>)
#include <catch2/catch_test_macros.hpp>
#else
#define CATCH_CONFIG_MAIN
#include <catch2/catch.hpp>
#endif
#include <cstdio>

static struct Chatter {
    Chatter() { printf("starting\nup: "); }
    ~Chatter() { printf("goodbye\n"); }
} chatter;

#define CASE(name, tags) TEST_CASE(name, tags) { printf("\nran %s;\n", name); }

CASE("push", "[fast]")
CASE("push, then pop [twice]", "[fast]")
CASE("-1 is \"empty\" \\ ~full", "[slow]")
CASE("#7 regression", "[slow]")
CASE("exclude:nothing", "[slow]")
CASE("two\nlines <&>", "[slow]")
CASE("hidden", "[.]")
