// FUTEX_WAKE_OP changes a second word, and wakes its sleepers if the old value passes a test.
#include "futex.h"

int main(void) {
    int first = 0, second = 0;
    pthread_t sleeper = start(sleep_on, &first);
    requeue(&first, &second, 1);
    int add_and_compare = FUTEX_OP(FUTEX_OP_ADD, 5, FUTEX_OP_CMP_EQ, 5);
    EXPECT_EQ(futex(&first, FUTEX_WAKE_OP, 1, (void *)1, &second, add_and_compare), 0);
    EXPECT_EQ(futex(&first, FUTEX_WAKE_OP, 1, (void *)1, &second, add_and_compare), 1);
    EXPECT_EQ(second, 10);
    join(sleeper);
    return passed();
}
