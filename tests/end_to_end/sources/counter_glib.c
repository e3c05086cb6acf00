// Cases for GLib's test framework, and with -DCMOCKA one for cmocka.
#include <pthread.h>
#include <stdatomic.h>

static atomic_int count;

static void *add(void *unused) {
    count = count + 1;
    return unused;
}

static int add_twice(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, add, NULL);
    add(NULL);
    pthread_join(thread, NULL);
    return count;
}

#ifdef CMOCKA
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

static void together(void **state) { assert_int_equal(add_twice(), 2); }

int main(void) {
    const struct CMUnitTest tests[] = {cmocka_unit_test(together)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
#else
#include <glib.h>

static void alone(void) { g_assert_cmpint(count, ==, 0); }
static void together(void) { g_assert_cmpint(add_twice(), ==, 2); }
static void skips(void) { g_test_skip("not today"); }

int main(int argc, char **argv) {
    g_test_init(&argc, &argv, NULL);
    g_test_add_func("/counter", alone);
    g_test_add_func("/counter/together", together);
    g_test_add_func("/skips", skips);
    return g_test_run();
}
#endif
