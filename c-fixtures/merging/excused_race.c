// A race that is suppressed does not keep states from being merged. The traces are too many to count.
//
//@ suppressed: gcc | file=known:race:{^latest$,serve} --suppressions known --merge-states first --max-executions 3000
//@   | verified findings=0
#include "../fixture.h"

pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
int served, latest;

static void serve(void) {
    pthread_mutex_lock(&mutex);
    served++;
    pthread_mutex_unlock(&mutex);
    latest = 1;
}

int main(void) {
    concurrently(serve, serve, serve, serve, serve, serve, serve);
    assert(served == 7);
}
