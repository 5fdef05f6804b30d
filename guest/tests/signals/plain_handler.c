// A handler without SA_SIGINFO runs once under SA_RESETHAND; then the signal kills.
#include "../signals.h"

static void announce(int number) {
    EXPECT_EQ(number, SIGUSR1);
    put_text(STDOUT_FILENO, "handled\n");
}

int main(void) {
    MUST(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = announce, .sa_flags = SA_RESETHAND}, NULL));
    raise(SIGUSR1);
    raise(SIGUSR1);
    EXPECT(!"the second signal to kill");
}
