// A jump to nowhere faults at its target.
#include "../signals.h"

int main(void) {
    char *nowhere = map_pages(1, PROT_NONE);
    EXPECT_FAULT(SIGSEGV, ((void (*)(void))nowhere)());
    EXPECT_EQ(fault.si_addr, nowhere);
    return passed();
}
