// Prints many lines that have nothing in common but that the clock decides them.
#include "../tests/test.h"

int main(void) {
    unsigned long state = nanoseconds(CLOCK_MONOTONIC);
    for (int line = 0; line < 300; line++) {
        state = state * 6364136223846793005ul + 1;
        printf("%lx\n", state);
    }
}
