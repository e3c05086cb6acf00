// Two threads call functions of the C library that keep state between calls, or their safe forms.
//
//@ unsafe: gcc | --driver {search,forward} --timeout 60 -- {strtok,localtime,asctime,rand48,environment}
//@   | bug data-race says=thread-safe
//@ elsewhere: {arm-gcc,gcc -static,clang -O0} | -- strtok | bug data-race at=STRTOK says="position of `strtok`"
//@ wrapped: gcc | -- wrapped | bug data-race says=localtime
//@ result: gcc | -- passwd | bug data-race
//@ safe: {gcc,gcc -static,arm-gcc} | --races strict -- {reentrant,locked} | verified
#include "../fixture.h"
#include <pwd.h>
#include <time.h>

static const time_t start = 86400;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local volatile long sink;

static void split(void) {
    char text[] = "a,b";
    sink = strtok(text, ",") != NULL; // STRTOK
}

static void local_time(void) { sink = localtime(&start) != NULL; }
static void universal_time(void) { sink = gmtime(&start) != NULL; }
static void date(void) { sink = asctime(&(struct tm){.tm_mday = 1}) != NULL; }
static void draw(void) { sink = lrand48(); }
static void set_variable(void) { sink = setenv("FIXTURE", "1", 1); }
static void get_variable(void) { sink = getenv("FIXTURE") != NULL; }

static void user(void) {
    uid_t id = getpwuid(0)->pw_uid;
    sink = id;
}

// Neither this function nor `localtime` leaves a frame.
__attribute__((noipa)) static struct tm *tail_call(void) { return localtime(&start); }
static void wrapped(void) { sink = tail_call() != NULL; }

static void reentrant(void) {
    char text[32] = "a,b", *rest;
    struct tm time;
    sink = strtok_r(text, ",", &rest) && localtime_r(&start, &time) && asctime_r(&time, text);
    sink = strftime(text, sizeof text, "%F", &time) + rand() + (getenv("HOME") != strerror(EINVAL));
}

static void locked(void) {
    pthread_mutex_lock(&lock);
    split(), local_time(), date(), draw(), set_variable(), get_variable();
    pthread_mutex_unlock(&lock);
}

int main(int count, char **words) {
    const struct {
        const char *name;
        void (*one)(void), (*other)(void);
    } cases[] = {
        {"strtok", split, split}, {"localtime", local_time, universal_time}, {"asctime", date, date},
        {"rand48", draw, draw}, {"environment", set_variable, get_variable}, {"passwd", user, user},
        {"wrapped", wrapped, wrapped}, {"reentrant", reentrant, reentrant}, {"locked", locked, locked},
    }, *chosen = cases;
    while (strcmp(chosen->name, words[1]))
        chosen++;
    tzset();
    concurrently(chosen->one, chosen->other);
}
