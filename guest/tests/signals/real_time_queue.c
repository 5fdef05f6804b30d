// Real-time signals queue, in order, each with its value.
#include "../signals.h"

static volatile long digits;

HANDLER(append) {
    EXPECT_EQ(info->si_code, SI_QUEUE);
    digits = 10 * digits + info->si_value.sival_int;
}

int main(void) {
    handle(SIGRTMIN + 1, append, 0);
    change_mask(SIG_BLOCK, SIGRTMIN + 1);
    for (int value = 1; value <= 4; value++)
        MUST(sigqueue(getpid(), SIGRTMIN + 1, (union sigval){.sival_int = value}));
    change_mask(SIG_UNBLOCK, SIGRTMIN + 1);
    EXPECT_EQ(digits, 1234);
    return passed();
}
