// A thread inherits its rounding mode and keeps it while others use the same core.
#include "../test.h"

#include <fenv.h>

static double third(void) {
    volatile double one = 1, three = 3;
    return one / three;
}

static void *keep_rounding(void *mode) {
    EXPECT_EQ(fegetround(), FE_TOWARDZERO);
    fesetround((long)mode);
    for (int i = 0; i < 50; i++) {
        sched_yield();
        EXPECT(third() == ((long)mode == FE_UPWARD ? 0x1.5555555555556p-2 : 0x1.5555555555555p-2));
    }
    return NULL;
}

int main(void) {
    fesetround(FE_TOWARDZERO);
    pthread_t up = start(keep_rounding, (void *)FE_UPWARD), down = start(keep_rounding, (void *)FE_DOWNWARD);
    join(up);
    join(down);
    EXPECT_EQ(fegetround(), FE_TOWARDZERO);
    return passed();
}
