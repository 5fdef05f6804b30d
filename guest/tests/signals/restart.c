// A blocked read carries on after a handler under SA_RESTART, and otherwise fails with EINTR.
#include "../signals.h"

#include <sys/time.h>

static int ends[2];
static volatile int ticks_until_data;

HANDLER(tick) {
    if (--ticks_until_data == 0)
        put_text(ends[1], "data");
}

int main(void) {
    MUST(pipe(ends));
    handle(SIGALRM, tick, 0);
    // Repeating, in case a tick comes before the read has begun.
    MUST(setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, NULL));
    EXPECT_ERROR(read(ends[0], (char[1]){0}, 1), EINTR);

    handle(SIGALRM, tick, SA_RESTART);
    ticks_until_data = 3;
    EXPECT_TEXT(get_text(ends[0]), "data");
    return passed();
}
