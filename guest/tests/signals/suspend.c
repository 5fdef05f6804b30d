// sigsuspend and ppoll swap the mask for as long as they wait, and put it back.
#include "../signals.h"

#include <poll.h>

static volatile int deliveries;

HANDLER(count) { deliveries++; }

int main(void) {
    sigset_t during = only(SIGUSR2);
    handle(SIGUSR1, count, 0);
    change_mask(SIG_BLOCK, SIGUSR1);
    raise(SIGUSR1);
    EXPECT_ERROR(sigsuspend(&during), EINTR);
    EXPECT(deliveries == 1 && is_blocked(SIGUSR1) && !is_blocked(SIGUSR2));
    raise(SIGUSR1);
    EXPECT_ERROR(ppoll(NULL, 0, NULL, &during), EINTR);
    EXPECT(deliveries == 2 && is_blocked(SIGUSR1) && !is_blocked(SIGUSR2));
    return passed();
}
