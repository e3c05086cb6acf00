// Cases for Boost.Test, which looks for a debugger among its ancestors.
#define BOOST_TEST_MODULE counter
#define BOOST_TEST_DYN_LINK
#include <atomic>
#include <boost/test/unit_test.hpp>
#include <thread>

using namespace boost::unit_test;

BOOST_AUTO_TEST_SUITE(quiet, *label("fast"))
BOOST_AUTO_TEST_CASE(alone) { BOOST_CHECK(true); }
BOOST_AUTO_TEST_CASE(off, *disabled()) { BOOST_CHECK(true); }
BOOST_AUTO_TEST_CASE(unmet, *precondition([](auto) { return false; })) { BOOST_CHECK(false); }
BOOST_AUTO_TEST_SUITE_END()

BOOST_AUTO_TEST_CASE(together) {
    std::atomic<int> count{0};
    std::thread other([&] { count = count + 1; });
    count = count + 1;
    other.join();
    BOOST_CHECK_EQUAL(count.load(), 2);
}
