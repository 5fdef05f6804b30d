// The main thread has megabytes of stack.
#include "../test.h"

static long descend(long depth) {
    volatile long frame[2048];
    frame[0] = depth;
    long below = depth ? descend(depth - 1) : 0;
    return below + frame[0];
}

int main(void) {
    EXPECT_EQ(descend(256), 256 * 257 / 2);
    return passed();
}
