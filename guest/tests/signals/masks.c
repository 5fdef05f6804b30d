// A blocked signal stays pending, once however often it is sent, until it is unblocked.
#include "../signals.h"

static volatile int deliveries;

HANDLER(count) { deliveries++; }

int main(void) {
    handle(SIGUSR2, count, 0);
    change_mask(SIG_BLOCK, SIGUSR2);
    raise(SIGUSR2);
    raise(SIGUSR2);
    sigset_t pending;
    MUST(sigpending(&pending));
    EXPECT(deliveries == 0 && sigismember(&pending, SIGUSR2));
    change_mask(SIG_UNBLOCK, SIGUSR2);
    EXPECT_EQ(deliveries, 1);

    change_mask(SIG_SETMASK, SIGKILL);
    EXPECT(!is_blocked(SIGKILL));
    return passed();
}
