/* Two threads count under `lock` and `unlock`, each of which is inlined in two places. */
static int counter;

static void *add_one(void *me)
{
    lock((long)me);
    counter += 1;
    unlock((long)me);
    return NULL;
}

static void *add_two(void *me)
{
    lock((long)me);
    counter += 2;
    unlock((long)me);
    return NULL;
}

int main(void)
{
    run_both(add_one, add_two);
    assert(counter == 3);
}
