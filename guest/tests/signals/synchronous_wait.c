// sigtimedwait takes a blocked signal without a handler, or times out.
#include "../signals.h"

static void *send_later(void *unused) {
    usleep(1000);
    MUST(kill(getpid(), SIGTERM));
    return unused;
}

int main(void) {
    sigset_t wanted = only(SIGTERM);
    siginfo_t info;
    change_mask(SIG_BLOCK, SIGTERM);
    EXPECT_ERROR(sigtimedwait(&wanted, &info, &(struct timespec){0, MILLISECOND}), EAGAIN);
    pthread_t sender = start(send_later, NULL);
    EXPECT_EQ(sigwaitinfo(&wanted, &info), SIGTERM);
    EXPECT_EQ(info.si_pid, getpid());
    join(sender);
    return passed();
}
