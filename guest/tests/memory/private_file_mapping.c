// A private mapping starts as the file, is zero past its end, and never writes to it.
#include "../test.h"

int main(void) {
    int file = create_file("file", "first page");
    EXPECT_EQ(pwrite(file, "second page", 11, PAGE), 11);
    char *view = MUST(mmap(NULL, PAGE, READ_WRITE, MAP_PRIVATE, file, PAGE));
    EXPECT_ERROR(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, file, 1), EINVAL);
    MUST(close(file));
    EXPECT_TEXT(view, "second page");
    EXPECT_EQ(view[PAGE - 1], 0);

    view[0] = 'S';
    MUST(munmap(view, PAGE));
    view = MUST(mmap(NULL, 2 * PAGE, PROT_READ, MAP_PRIVATE, MUST(open("file", O_RDONLY)), 0));
    EXPECT_TEXT(view + PAGE, "second page");
    return passed();
}
