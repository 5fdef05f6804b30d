// Linux cannot complete an unaligned ll, so it raises SIGBUS.
#include "../signals.h"

int main(void) {
    char *page = map_pages(1, READ_WRITE);
    EXPECT_FAULT(SIGBUS, __asm__ volatile("ll $8, 1(%0)" : : "r"(page) : "$8"));
    return passed();
}
