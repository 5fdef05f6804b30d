// break and a trap whose condition holds raise SIGTRAP.
#include "../signals.h"

int main(void) {
    __asm__ volatile("tne $0, $0");
    EXPECT_FAULT(SIGTRAP, __asm__ volatile("teq $0, $0"));
    EXPECT_FAULT(SIGTRAP, __asm__ volatile("break"));
    return passed();
}
