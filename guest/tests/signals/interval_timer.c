// A timer interrupts a computation anywhere, again and again, and changes none of its registers.
#include "../signals.h"

#include <sys/time.h>

static volatile int ticks;

__attribute__((noipa)) static double compute(long seed) {
    double sum = 0;
    for (long i = 1; i < 200; i++)
        sum += (double)(seed * i % 97) / i;
    return sum;
}

HANDLER(tick) {
    EXPECT(compute(7) > 0);
    ticks++;
}

int main(void) {
    double expected = compute(5);
    handle(SIGALRM, tick, 0);
    MUST(setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL));
    while (ticks < 10)
        EXPECT(compute(5) == expected);

    struct itimerval old;
    MUST(setitimer(ITIMER_REAL, &(struct itimerval){0}, &old));
    EXPECT_EQ(old.it_interval.tv_usec, 200);
    EXPECT_EQ(alarm(100), 0);
    EXPECT(alarm(0) > 50);
    return passed();
}
