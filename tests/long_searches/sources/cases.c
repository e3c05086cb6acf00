/* Two cases for GLib's test framework, of 20 and 70 executions. */
#include <glib.h>
#include <pthread.h>
#include <stdatomic.h>

static atomic_int next;

static void *draw(void *count)
{
    for (long drawn = 0; drawn < (long)count; drawn++)
        next++;
    return NULL;
}

static void together(const void *count)
{
    pthread_t other;
    pthread_create(&other, NULL, draw, (void *)count);
    draw((void *)count);
    pthread_join(other, NULL);
}

int main(int argc, char **argv)
{
    g_test_init(&argc, &argv, NULL);
    g_test_add_data_func("/three", (void *)3, together);
    g_test_add_data_func("/four", (void *)4, together);
    return g_test_run();
}
