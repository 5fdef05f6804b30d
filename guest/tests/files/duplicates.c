// A duplicate shares its offset, takes the lowest free number and can redirect standard output.
#include "../test.h"

int main(void) {
    int file = create_file("file", ""), copy = MUST(dup(file));
    put_text(file, "one ");
    put_text(copy, "two ");
    MUST(close(file));
    EXPECT_ERROR(close(file), EBADF);
    int output = MUST(dup(STDOUT_FILENO));
    EXPECT_EQ(output, file);

    EXPECT_EQ(dup2(copy, STDOUT_FILENO), STDOUT_FILENO);
    put_text(STDOUT_FILENO, "three");
    put_text(output, "through a duplicate\n");
    EXPECT_EQ(dup3(output, STDOUT_FILENO, 0), STDOUT_FILENO);
    EXPECT_TEXT(text_of_file("file"), "one two three");
    EXPECT_EQ(dup2(copy, copy), copy);
    EXPECT_ERROR(dup3(copy, copy, 0), EINVAL);
    return passed();
}
