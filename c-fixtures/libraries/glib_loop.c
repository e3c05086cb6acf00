// A thread ends GLib's main loop. A direct g_main_loop_quit is lost if the loop has yet to run.
//
//@ through-idle: gcc -I/usr/include/glib-2.0 -I/usr/lib/x86_64-linux-gnu/glib-2.0/include
//@   -lglib-2.0 | --races off --driver forward --sample 200 | incomplete
//@ direct: gcc -I/usr/include/glib-2.0 -I/usr/lib/x86_64-linux-gnu/glib-2.0/include -lglib-2.0
//@   | --races off -- direct | bug deadlock says=poll
#include <glib.h>

static GMainLoop *loop;

static gboolean quit(gpointer unused) {
    g_main_loop_quit(loop);
    return G_SOURCE_REMOVE;
}

static gpointer stop(gpointer is_direct) {
    if (is_direct)
        quit(NULL);
    else
        g_idle_add(quit, NULL);
    return NULL;
}

int main(int argc, char **argv) {
    loop = g_main_loop_new(NULL, FALSE);
    GThread *thread = g_thread_new("stopper", stop, argv[1]);
    g_main_loop_run(loop);
    g_thread_join(thread);
}
