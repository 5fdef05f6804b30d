// Timers far faster than the machine count every period, and cost nothing while nobody takes their signals.
#include "../signals.h"

#include <sys/time.h>
#include <sys/timerfd.h>

static const struct itimerspec EACH_MICROSECOND = {{0, 1000}, {0, 1000}};
static volatile long ticks;

HANDLER(tick) { ticks++; }

static void set_interval(int which, long microseconds) {
    MUST(setitimer(which, &(struct itimerval){{0, microseconds}, {0, microseconds}}, NULL));
}

static void the_guest_still_runs(int which, int number) {
    handle(number, tick, 0);
    set_interval(which, 1);
    for (ticks = 0; ticks < 20;) {
    }
    set_interval(which, 0);
}

static void expect_periods(long count, long start) {
    long elapsed = (nanoseconds(CLOCK_MONOTONIC) - start) / 1000;
    EXPECT(count <= elapsed && count > elapsed - 1000);
}

int main(void) {
    the_guest_still_runs(ITIMER_REAL, SIGALRM);
    the_guest_still_runs(ITIMER_VIRTUAL, SIGVTALRM);
    the_guest_still_runs(ITIMER_PROF, SIGPROF);

    timer_t timer;
    int counter = MUST(timerfd_create(CLOCK_MONOTONIC, 0));
    MUST(timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_signo = SIGUSR1}, &timer));
    change_mask(SIG_BLOCK, SIGUSR1);
    signal(SIGALRM, SIG_IGN);
    set_interval(ITIMER_REAL, 1);
    long start = nanoseconds(CLOCK_MONOTONIC), count;
    MUST(timer_settime(timer, 0, &EACH_MICROSECOND, NULL));
    MUST(timerfd_settime(counter, 0, &EACH_MICROSECOND, NULL));
    EXPECT_EQ(sleep(100), 0);

    siginfo_t info;
    sigset_t set = only(SIGUSR1);
    EXPECT_EQ(sigwaitinfo(&set, &info), SIGUSR1);
    expect_periods(info.si_overrun, start);
    EXPECT_EQ(timer_getoverrun(timer), info.si_overrun);
    MUST(read(counter, &count, sizeof count));
    expect_periods(count, start);

    // Each goes on once it has been heard.
    for (int again = 0; again < 3; again++) {
        MUST(read(counter, &count, sizeof count));
        EXPECT_EQ(sigwaitinfo(&set, &info), SIGUSR1);
    }
    handle(SIGALRM, tick, 0);
    for (ticks = 0; ticks < 3;) {
    }
    set_interval(ITIMER_REAL, 0);
    return passed();
}
