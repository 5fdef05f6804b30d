// mremap keeps the contents as it shrinks, grows or moves a mapping.
#include "../signals.h"

int main(void) {
    char *pages = map_pages(4, READ_WRITE);
    strcpy(pages, "kept");
    EXPECT_EQ(mremap(pages, 3 * PAGE, PAGE, 0), pages);
    EXPECT_FAULT(SIGSEGV, peek(pages + PAGE));
    EXPECT_EQ(mremap(pages, PAGE, 2 * PAGE, 0), pages);

    // The fourth page is still in the way.
    EXPECT_ERROR(mremap(pages, 2 * PAGE, 8 * PAGE, 0), ENOMEM);
    char *moved = MUST(mremap(pages, 2 * PAGE, 8 * PAGE, MREMAP_MAYMOVE));
    EXPECT_TEXT(moved, "kept");
    EXPECT_EQ(peek(moved + 7 * PAGE), 0);
    EXPECT_FAULT(SIGSEGV, peek(pages));

    char *target = map_pages(1, PROT_NONE);
    EXPECT_EQ(mremap(moved, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, target), target);
    EXPECT_TEXT(target, "kept");
    return passed();
}
