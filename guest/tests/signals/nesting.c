// A handler runs with its own signal blocked unless SA_NODEFER is given.
#include "../signals.h"

static volatile int calls, depth, deepest;

HANDLER(raise_again) {
    if (++depth > deepest)
        deepest = depth;
    if (++calls < 3)
        raise(number);
    depth--;
}

static int depth_with(int flags) {
    calls = deepest = 0;
    handle(SIGUSR1, raise_again, flags);
    raise(SIGUSR1);
    EXPECT(calls == 3 && !is_blocked(SIGUSR1));
    return deepest;
}

int main(void) {
    EXPECT_EQ(depth_with(0), 1);
    EXPECT_EQ(depth_with(SA_NODEFER), 3);
    return passed();
}
