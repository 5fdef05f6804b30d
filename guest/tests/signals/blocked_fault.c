// A fault cannot wait: if its signal is blocked, the process dies.
#include "../signals.h"

HANDLER(never) { EXPECT(!"no handler to run"); }

int main(void) {
    handle(SIGSEGV, never, 0);
    change_mask(SIG_BLOCK, SIGSEGV);
    put_text(STDOUT_FILENO, "about to fault\n");
    return peek(map_pages(1, PROT_NONE));
}
