// A stack whose pop reads the top node between ldxr and stxr. The pair fails if the head has been
// written meanwhile, even with the same value, so nodes may be reused at once. A compare-and-swap
// in its place has the ABA bug.
//
//@ exclusive: arm-gcc {-O0,-O2} | --races off --model {armv8,sc} | verified
//@ compared: arm-gcc -DCOMPARES | --races off | bug assertion at=CHECK
//@ cleared: arm-gcc | -- clrex | verified outcomes=1
//@ not-cleared: arm-gcc | -- nop | verified outcomes=0,1
#include "../fixture.h"

struct node {
    struct node *_Atomic next;
} bottom, top = {&bottom};
struct node *_Atomic head = &top;
struct node *kept[2];

static struct node *pop(void) {
    struct node *node, *next;
#ifdef COMPARES
    node = head;
    do
        next = node ? node->next : NULL;
    while (node && !atomic_compare_exchange_strong(&head, &node, next));
#else
    __asm__ volatile("1: ldaxr %0, [%2]; cbz %0, 2f; ldr %1, [%0]; stlxr w9, %1, [%2]; cbnz w9, 1b; 2:"
                     : "=&r"(node), "=&r"(next)
                     : "r"(&head)
                     : "x9", "memory");
#endif
    return node;
}

static void push(struct node *node) {
    struct node *next = head;
    do
        node->next = next;
    while (!atomic_compare_exchange_strong(&head, &next, node));
}

static void take_one(void) { kept[0] = pop(); }

static void take_two_and_return_one(void) {
    struct node *first = pop();
    kept[1] = pop();
    push(first);
}

int status;

static void clear_and_store(void) {
    __asm__ volatile("ldaxr x9, [%1]; clrex; stxr %w0, x9, [%1]" : "=&r"(status) : "r"(&head) : "x9");
}

static void just_store(void) {
    __asm__ volatile("ldaxr x9, [%1]; nop; stxr %w0, x9, [%1]" : "=&r"(status) : "r"(&head) : "x9");
}

int main(int argc, char **argv) {
    if (argc > 1) {
        concurrently(strcmp(argv[1], "clrex") ? just_store : clear_and_store);
        printf("%d", status);
        return 0;
    }
    concurrently(take_one, take_two_and_return_one);
    int count = !!kept[0] + !!kept[1];
    for (struct node *node = head; node; node = node->next)
        count++;
    assert(count == 2); // CHECK
}
