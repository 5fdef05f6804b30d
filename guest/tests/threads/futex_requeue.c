// Requeued sleepers wake from their new word only, and no more of them than were asked for.
#include "futex.h"

int main(void) {
    int first = 0, second = 0;
    pthread_t sleepers[] = {start(sleep_on, &first), start(sleep_on, &first), start(sleep_on, &first)};
    EXPECT_ERROR(futex(&first, FUTEX_CMP_REQUEUE, 0, (void *)1, &second, 9), EAGAIN);
    requeue(&first, &second, 3);
    EXPECT_EQ(futex(&first, FUTEX_WAKE, 9, NULL, NULL, 0), 0);
    EXPECT_EQ(futex(&second, FUTEX_WAKE, 2, NULL, NULL, 0), 2);
    EXPECT_EQ(futex(&second, FUTEX_WAKE, 2, NULL, NULL, 0), 1);
    for (int i = 0; i < 3; i++)
        join(sleepers[i]);
    return passed();
}
