// Every shape of GoogleTest case. Each prints a line, to show which ones a command runs.
#include <gtest/gtest.h>

static void ran() {
    auto *test = testing::UnitTest::GetInstance()->current_test_info();
    printf("\nran %s.%s;\n", test->test_suite_name(), test->name());
}

TEST(Queue, Push) { ran(); }
TEST(Queue, PushTwice) { ran(); }
TEST(Absent, Skips) { GTEST_SKIP(); }
TEST(Queue, DISABLED_Slow) { ran(); }

struct Sized : testing::TestWithParam<int> {};
TEST_P(Sized, Fills) { ran(); }
INSTANTIATE_TEST_SUITE_P(Small, Sized, testing::Values(1, 2));

template <class T> struct Typed : testing::Test {};
TYPED_TEST_SUITE(Typed, testing::Types<long>);
TYPED_TEST(Typed, Swaps) { ran(); }

struct Dynamic : testing::Test {
    void TestBody() override { ran(); }
};
static auto *dynamic = testing::RegisterTest("Dynamic", "a-b:c", nullptr, nullptr, __FILE__,
                                             __LINE__, []() -> Dynamic * { return new Dynamic; });
