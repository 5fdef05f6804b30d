// MADV_DONTNEED zeroes anonymous memory. Mere hints change nothing.
#include "../test.h"

int main(void) {
    char *pages = map_pages(2, READ_WRITE);
    memset(pages, 1, 2 * PAGE);
    MUST(madvise(pages, 2 * PAGE, MADV_WILLNEED));
    MUST(madvise(pages, 2 * PAGE, MADV_SEQUENTIAL));
    MUST(madvise(pages + PAGE, PAGE, MADV_DONTNEED));
    EXPECT(pages[PAGE - 1] == 1 && pages[PAGE] == 0 && pages[2 * PAGE - 1] == 0);
    return passed();
}
