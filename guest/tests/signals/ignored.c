// Some signals are ignored by default, and ignoring a pending one discards it.
#include "../signals.h"

int main(void) {
    raise(SIGCHLD);
    raise(SIGWINCH);
    raise(SIGURG);
    change_mask(SIG_BLOCK, SIGTERM);
    raise(SIGTERM);
    signal(SIGTERM, SIG_IGN);
    EXPECT(signal(SIGTERM, SIG_DFL) == SIG_IGN);
    change_mask(SIG_UNBLOCK, SIGTERM);
    return passed();
}
