// A handler gets MIPS's number for the signal and its sender, in MIPS's siginfo layout.
#include "../signals.h"

static volatile siginfo_t received;

HANDLER(remember) {
    EXPECT_EQ(number, info->si_signo);
    received = *info;
}

int main(void) {
    handle(SIGUSR1, remember, 0);
    MUST(kill(getpid(), SIGUSR1));
    EXPECT_EQ(received.si_signo, 16);
    EXPECT(received.si_code == SI_USER && received.si_pid == getpid() && received.si_uid == getuid());
    raise(SIGUSR1);
    EXPECT_EQ(received.si_code, SI_TKILL);

    struct sigaction action;
    MUST(sigaction(SIGUSR1, NULL, &action));
    EXPECT(action.sa_sigaction == remember && action.sa_flags & SA_SIGINFO);
    EXPECT_ERROR(sigaction(SIGKILL, &action, NULL), EINVAL);
    return passed();
}
