// mprotect takes effect at once, even on a line that is in the cache, and keeps the contents.
#include "../signals.h"

int main(void) {
    char *page = map_pages(1, READ_WRITE);
    poke(page, 1);
    MUST(mprotect(page, PAGE, PROT_READ));
    EXPECT_EQ(peek(page), 1);
    EXPECT_FAULT(SIGSEGV, poke(page, 2));
    EXPECT(fault.si_code == SEGV_ACCERR && fault.si_addr == page);

    MUST(mprotect(page, PAGE, PROT_NONE));
    EXPECT_FAULT(SIGSEGV, peek(page));
    MUST(mprotect(page, PAGE, READ_WRITE));
    EXPECT_EQ(peek(page), 1);
    MUST(munmap(page, PAGE));
    EXPECT_ERROR(mprotect(page, PAGE, PROT_READ), ENOMEM);
    return passed();
}
