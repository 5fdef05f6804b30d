// The trapping additions raise SIGFPE.
#include "../signals.h"

int main(void) {
    EXPECT_FAULT(SIGFPE, __asm__ volatile("add $8, %0, %0" : : "r"(INT32_MAX) : "$8"));
    EXPECT_EQ(fault.si_code, FPE_INTOVF);
    EXPECT_FAULT(SIGFPE, __asm__ volatile("daddi $8, %0, 1" : : "r"(INT64_MAX) : "$8"));
    EXPECT_EQ(fault.si_code, FPE_INTOVF);
    return passed();
}
