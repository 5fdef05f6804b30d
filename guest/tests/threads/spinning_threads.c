// Eight threads wait for their turns without a system call, so on fewer cores only preemption
// lets them finish.
#include "../test.h"

enum { THREADS = 8, LAPS = 2 };

static long turn;

static void *take_turns(void *id) {
    for (long mine = (long)id; mine < THREADS * LAPS; mine += THREADS) {
        while (__atomic_load_n(&turn, __ATOMIC_RELAXED) != mine) {}
        __atomic_fetch_add(&turn, 1, __ATOMIC_SEQ_CST);
    }
    return NULL;
}

int main(void) {
    pthread_t threads[THREADS];
    for (long id = 0; id < THREADS; id++)
        threads[id] = start(take_turns, (void *)id);
    for (long id = 0; id < THREADS; id++)
        join(threads[id]);
    EXPECT_EQ(turn, THREADS * LAPS);
    return passed();
}
