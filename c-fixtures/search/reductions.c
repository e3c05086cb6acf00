// Skipping futile retries loses no outcome, and keeps a retry that leaves a mark.
//
//@ every-trace: gcc | --merge-states never --reductions off | verified executions=4 outcomes=12,21
//@ reduced: gcc | --merge-states never | verified executions=2 outcomes=12,21
//@ other-code: {gcc -O0,arm-gcc} | | verified outcomes=12,21
//@ counted: {gcc,gcc -O0} -DCOUNT_RETRIES | --merge-states never --reductions {on,off}
//@   | verified executions=4 outcomes=12,21,'retried\n12','retried\n21'
#include "../fixture.h"

atomic_int digits;
bool retried[3];

static void append(int digit) {
    int old = load(digits, relaxed);
    while (!atomic_compare_exchange_strong(&digits, &old, old * 10 + digit)) {
#ifdef COUNT_RETRIES
        retried[digit] = true;
#endif
    }
}

static void first(void) { append(1); }
static void second(void) { append(2); }

int main(void) {
    concurrently(first, second);
    if (retried[1] || retried[2])
        puts("retried");
    printf("%d\n", digits);
}
