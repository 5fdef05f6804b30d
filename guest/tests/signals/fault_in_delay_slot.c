// A fault in a delay slot is reported at its branch, so that returning runs both again.
#include "../signals.h"

extern const char branch[];
static char *page;
static volatile int faults;

HANDLER(open_page) {
    EXPECT_EQ(saved(context)->pc, branch);
    EXPECT_EQ(info->si_addr, page);
    MUST(mprotect(page, PAGE, READ_WRITE));
    faults++;
}

// 1 if the branch is taken and 11 if not; anything else means an instruction ran twice or never.
__attribute__((noipa)) static long store_in_slot(long taken) {
    long trail = 0;
    __asm__ volatile(".set push\n\t"
                     ".set noreorder\n\t"
                     "daddiu %0, %0, 1\n"
                     "branch:\n\t"
                     "bnez   %1, 1f\n\t"
                     " sb    %0, 0(%2)\n\t"
                     "daddiu %0, %0, 10\n"
                     "1:\n\t"
                     ".set pop"
                     : "+&r"(trail)
                     : "r"(taken), "r"(page)
                     : "memory");
    return trail;
}

int main(void) {
    handle(SIGSEGV, open_page, 0);
    for (long taken = 0; taken < 2; taken++) {
        page = map_pages(1, PROT_READ);
        EXPECT_EQ(store_in_slot(taken), taken ? 1 : 11);
        EXPECT_EQ(page[0], 1);
    }
    EXPECT_EQ(faults, 2);
    return passed();
}
