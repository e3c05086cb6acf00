// Two threads run one Asio context. Its handlers, one of them a timer's, need a strand.
//
//@ strand: g++ -O1 | --races off --driver forward --sample 200 | incomplete
//@ no-strand: g++ -O1 | --races off -- bare | bug assertion at=CHECK
#include <atomic>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/strand.hpp>
#include <cassert>
#include <thread>

namespace asio = boost::asio;

int main(int argc, char **) {
    asio::io_context context;
    auto strand = asio::make_strand(context);
    std::atomic<int> total = 0;
    auto add = [&] { total = total + 1; };
    auto submit = [&] { argc > 1 ? asio::post(context, add) : asio::post(strand, add); };
    asio::steady_timer timer(context, std::chrono::milliseconds(1));
    timer.async_wait([&](auto) { submit(), submit(); });
    std::thread other([&] { context.run(); });
    context.run();
    other.join();
    assert(total == 2); // CHECK
}
