// Stores to a shared mapping reach the file by the time of msync or munmap.
#include "../test.h"

int main(void) {
    int file = create_file("file", "some text");
    char *view = MUST(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, file, 0));
    view[0] = 'S';
    MUST(msync(view, PAGE, MS_SYNC));
    EXPECT_TEXT(text_of_file("file"), "Some text");
    view[5] = 'T';
    MUST(munmap(view, PAGE));
    EXPECT_TEXT(text_of_file("file"), "Some Text");
    EXPECT_ERROR(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, MUST(open("file", O_RDONLY)), 0), EACCES);
    return passed();
}
