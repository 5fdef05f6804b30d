// O_APPEND writes at the end, wherever the offset is and whoever wrote last.
#include "../test.h"

int main(void) {
    int plain = create_file("file", "one ");
    int appending = MUST(open("file", O_WRONLY | O_APPEND));
    put_text(appending, "two ");
    MUST(lseek(plain, 0, SEEK_END));
    put_text(plain, "three ");
    MUST(lseek(appending, 0, SEEK_SET));
    put_text(appending, "four");
    EXPECT_EQ(lseek(appending, 0, SEEK_CUR), 18);
    EXPECT_TEXT(text_of_file("file"), "one two three four");
    return passed();
}
