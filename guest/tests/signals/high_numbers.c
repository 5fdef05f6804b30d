// MIPS has 127 signals, so a mask is two words.
#include "../signals.h"

static volatile int received;

HANDLER(remember) { received = number; }

int main(void) {
    handle(100, remember, 0);
    change_mask(SIG_BLOCK, 100);
    EXPECT_EQ(raise(100), 0);
    EXPECT(!received && is_blocked(100) && !is_blocked(100 - 64));
    change_mask(SIG_UNBLOCK, 100);
    EXPECT_EQ(received, 100);
    return passed();
}
