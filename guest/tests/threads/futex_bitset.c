// A wake reaches only the sleepers whose bits it names.
#include "futex.h"

static void *sleep_with_bits(void *word) {
    EXPECT_EQ(futex(word, FUTEX_WAIT_BITSET, 0, NULL, NULL, 0x3), 0);
    return NULL;
}

int main(void) {
    int first = 0, second = 0;
    pthread_t sleeper = start(sleep_with_bits, &first);
    requeue(&first, &second, 1);
    EXPECT_ERROR(futex(&second, FUTEX_WAKE_BITSET, 1, NULL, NULL, 0), EINVAL);
    EXPECT_EQ(futex(&second, FUTEX_WAKE_BITSET, 1, NULL, NULL, 0x4), 0);
    EXPECT_EQ(futex(&second, FUTEX_WAKE_BITSET, 1, NULL, NULL, 0x6), 1);
    join(sleeper);
    return passed();
}
