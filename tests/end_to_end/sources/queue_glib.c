#include <glib.h>

static gpointer put(gpointer queue)
{
    g_async_queue_push(queue, queue);
    return NULL;
}

int main(void)
{
    static GMutex unheld;
    GAsyncQueue *queue = g_async_queue_new();
    GThread *thread = g_thread_new("producer", put, queue);
    if (g_async_queue_try_pop(queue))
        g_mutex_unlock(&unheld);
    g_thread_join(thread);
}
