// Writing to a pipe with no reader raises SIGPIPE, or fails with EPIPE if that is ignored.
#include "../signals.h"

int main(void) {
    int ends[2];
    MUST(pipe(ends));
    MUST(close(ends[0]));
    EXPECT_FAULT(SIGPIPE, put_text(ends[1], "x"));
    signal(SIGPIPE, SIG_IGN);
    EXPECT_ERROR(write(ends[1], "x", 1), EPIPE);
    return passed();
}
