// When a terminal's master is closed and the session's leader dies of it, the foreground job is hung up too.
#include <pty.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "../test.h"

int main(void) {
    int master, status;
    MUST(prctl(PR_SET_CHILD_SUBREAPER, 1));
    signal(SIGHUP, SIG_DFL);
    if (MUST(forkpty(&master, NULL, NULL, NULL)) == 0) {
        if (MUST(fork()) == 0) put_text(STDOUT_FILENO, "!");
        sleep(20);
        _exit(0);
    }
    EXPECT_TEXT(get_text(master), "!");
    MUST(close(master));
    for (int ended = 0; ended < 2; ended++) {
        MUST(wait(&status));
        EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGHUP);
    }
    return passed();
}
