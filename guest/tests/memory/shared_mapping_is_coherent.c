// A shared mapping and read and write see each other with no msync.
#include "../test.h"

int main(void) {
    int file = create_file("file", "some text");
    char *view = MUST(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, file, 0));
    view[0] = 'S';
    EXPECT_TEXT(text_of_file("file"), "Some text");
    EXPECT_EQ(pwrite(file, "T", 1, 5), 1);
    EXPECT_TEXT(view, "Some Text");
    return passed();
}
