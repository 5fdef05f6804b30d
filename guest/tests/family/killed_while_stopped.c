// The news that a child has stopped is void once it is killed.
#include <sys/wait.h>

#include "../test.h"

int main(void) {
    int status;
    pid_t child = MUST(fork());
    if (child == 0) _exit(raise(SIGSTOP));
    MUST(waitid(P_PID, child, &(siginfo_t){0}, WSTOPPED | WNOWAIT));
    MUST(kill(child, SIGKILL));
    MUST(waitpid(child, &status, WUNTRACED));
    EXPECT(WIFSIGNALED(status));
    return passed();
}
