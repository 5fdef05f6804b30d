// A sleep is never restarted after a handler: it reports the time left.
#include "../signals.h"

#include <sys/time.h>

HANDLER(nothing) {}

int main(void) {
    handle(SIGALRM, nothing, SA_RESTART);
    MUST(setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL));
    struct timespec left;
    EXPECT_ERROR(nanosleep(&(struct timespec){100, 0}, &left), EINTR);
    EXPECT(50 < left.tv_sec && left.tv_sec <= 100);
    EXPECT_ERROR(pause(), EINTR);
    return passed();
}
