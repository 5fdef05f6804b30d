// A parent is told of a core file only if the signal and the child's limit allow one.
#include "../test.h"

#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

static pid_t die_of(int signal, rlim_t limit) {
    pid_t child = MUST(fork());
    if (child == 0) {
        MUST(setrlimit(RLIMIT_CORE, &(struct rlimit){limit, limit}));
        raise(signal);
    }
    return child;
}

static int leaves_core(int signal, rlim_t limit) {
    pid_t child = die_of(signal, limit);
    siginfo_t info;
    int status;
    char name[64];
    MUST(waitid(P_PID, child, &info, WEXITED | WNOWAIT));
    MUST(waitpid(child, &status, 0));
    EXPECT_EQ(WTERMSIG(status), signal);
    EXPECT_EQ(info.si_code, WCOREDUMP(status) ? CLD_DUMPED : CLD_KILLED);
    sprintf(name, "core_status.%d.core", child);
    EXPECT_EQ(unlink(name) == 0, WCOREDUMP(status) != 0);
    return WCOREDUMP(status) != 0;
}

int main(void) {
    EXPECT(leaves_core(SIGQUIT, 1 << 24));
    EXPECT(!leaves_core(SIGQUIT, 0));
    EXPECT(!leaves_core(SIGTERM, 1 << 24));
    MUST(prctl(PR_SET_DUMPABLE, 0));
    EXPECT(!leaves_core(SIGQUIT, 1 << 24));
    return passed();
}
