// Compilers guard a division with a trap or break of code 7, which Linux turns into SIGFPE.
#include "../signals.h"

static volatile int zero, quotient = 7;

int main(void) {
    EXPECT_FAULT(SIGFPE, quotient /= zero);
    EXPECT_EQ(fault.si_code, FPE_INTDIV);
    EXPECT_FAULT(SIGFPE, __asm__ volatile("break 7"));
    EXPECT_EQ(fault.si_code, FPE_INTDIV);
    return passed();
}
