// A POSIX timer sends the signal and value that it was given, no sooner than it was told to.
#include "../signals.h"

int main(void) {
    struct sigevent event = {
        .sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1, .sigev_value.sival_int = 77};
    timer_t timer;
    change_mask(SIG_BLOCK, SIGUSR1);
    MUST(timer_create(CLOCK_MONOTONIC, &event, &timer));
    long began = nanoseconds(CLOCK_MONOTONIC);
    MUST(timer_settime(timer, 0, &(struct itimerspec){.it_value = {0, MILLISECOND}}, NULL));

    sigset_t wanted = only(SIGUSR1);
    siginfo_t info;
    EXPECT_EQ(sigwaitinfo(&wanted, &info), SIGUSR1);
    EXPECT(nanoseconds(CLOCK_MONOTONIC) - began >= MILLISECOND);
    EXPECT_EQ(info.si_code, SI_TIMER);
    EXPECT_EQ(info.si_value.sival_int, 77);

    struct itimerspec left;
    MUST(timer_gettime(timer, &left));
    EXPECT(left.it_value.tv_sec == 0 && left.it_value.tv_nsec == 0);
    MUST(timer_delete(timer));
    return passed();
}
