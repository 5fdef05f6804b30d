// Part of a mapping can be replaced or removed, and the rest stays.
#include "../signals.h"

int main(void) {
    char *pages = map_pages(3, READ_WRITE), *middle = pages + PAGE;
    int flags = MAP_PRIVATE | MAP_ANONYMOUS;
    memset(pages, 1, 3 * PAGE);
    EXPECT_EQ(mmap(middle, PAGE, READ_WRITE, flags | MAP_FIXED, -1, 0), middle);
    EXPECT(middle[-1] == 1 && middle[0] == 0 && middle[PAGE - 1] == 0 && middle[PAGE] == 1);

    MUST(munmap(middle, PAGE));
    EXPECT_FAULT(SIGSEGV, peek(middle + 5));
    EXPECT(fault.si_code == SEGV_MAPERR && fault.si_addr == middle + 5);
    EXPECT(middle[-1] == 1 && middle[PAGE] == 1);
    EXPECT_ERROR(munmap(pages + 1, PAGE), EINVAL);
    EXPECT_ERROR(mmap(NULL, 0, READ_WRITE, flags, -1, 0), EINVAL);
    return passed();
}
