// Reserved and privileged instructions raise SIGILL.
#include "../signals.h"

int main(void) {
    EXPECT_FAULT(SIGILL, __asm__ volatile(".word 0x00000028"));
    EXPECT_FAULT(SIGILL, __asm__ volatile("mfc0 $8, $12" : : : "$8"));
    return passed();
}
