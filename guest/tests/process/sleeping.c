// A sleep lasts at least as long as was asked, whether relative or absolute.
#include "../test.h"

int main(void) {
    long began = nanoseconds(CLOCK_MONOTONIC);
    MUST(syscall(SYS_nanosleep, &(struct timespec){0, 2 * MILLISECOND}, NULL));
    EXPECT(nanoseconds(CLOCK_MONOTONIC) - began >= 2 * MILLISECOND);

    struct timespec deadline = after_a_millisecond(CLOCK_REALTIME);
    EXPECT_EQ(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &deadline, NULL), 0);
    EXPECT(nanoseconds(CLOCK_REALTIME) >= deadline.tv_sec * 1000000000 + deadline.tv_nsec);

    EXPECT_EQ(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){0, 1}, NULL), 0);
    EXPECT_ERROR(nanosleep(&(struct timespec){0, 1000000000}, NULL), EINVAL);
    return passed();
}
