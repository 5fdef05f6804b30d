// Each thread has its own thread-local variables, initialised afresh even on a reused stack.
#include "../test.h"

static __thread volatile long initialised = 5, zeroed;

static void *count(void *step) {
    EXPECT(initialised == 5 && zeroed == 0);
    for (int i = 0; i < 100; i++) {
        zeroed += (long)step;
        sched_yield();
    }
    return (void *)(initialised += zeroed);
}

int main(void) {
    for (int round = 0; round < 2; round++) {
        pthread_t first = start(count, (void *)1), second = start(count, (void *)2);
        EXPECT_EQ(join(first), 105);
        EXPECT_EQ(join(second), 205);
    }
    EXPECT(initialised == 5 && zeroed == 0);
    return passed();
}
