// A wait ends at once if the word has changed, and otherwise no sooner than its time-out.
#include "futex.h"

int main(void) {
    int word = 0;
    EXPECT_ERROR(futex(&word, FUTEX_WAIT, 1, NULL, NULL, 0), EAGAIN);
    EXPECT_ERROR(futex((int *)((char *)&word + 1), FUTEX_WAKE, 1, NULL, NULL, 0), EINVAL);

    long began = nanoseconds(CLOCK_MONOTONIC);
    EXPECT_ERROR(futex(&word, FUTEX_WAIT, 0, &(struct timespec){0, MILLISECOND}, NULL, 0), ETIMEDOUT);
    struct timespec deadline = after_a_millisecond(CLOCK_REALTIME);
    EXPECT_ERROR(futex(&word, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME, 0, &deadline, NULL, -1), ETIMEDOUT);
    EXPECT(nanoseconds(CLOCK_MONOTONIC) - began >= 2 * MILLISECOND);
    EXPECT_EQ(futex(&word, FUTEX_WAKE, 1, NULL, NULL, 0), 0);
    return passed();
}
