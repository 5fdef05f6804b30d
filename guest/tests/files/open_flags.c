// MIPS has its own values for most of open's flags.
#include "../test.h"

int main(void) {
    EXPECT_ERROR(open("file", O_RDONLY), ENOENT);
    int file = MUST(open("file", O_WRONLY | O_CREAT | O_EXCL, 0600));
    put_text(file, "text");
    EXPECT_ERROR(read(file, (char[1]){0}, 1), EBADF);
    EXPECT_ERROR(open("file", O_WRONLY | O_CREAT | O_EXCL, 0600), EEXIST);
    EXPECT_ERROR(open("file", O_RDONLY | O_DIRECTORY), ENOTDIR);
    EXPECT_ERROR(open(".", O_WRONLY), EISDIR);
    EXPECT_ERROR(write(MUST(open("file", O_RDONLY)), "x", 1), EBADF);

    MUST(symlink("file", "link"));
    EXPECT_ERROR(open("link", O_RDONLY | O_NOFOLLOW), ELOOP);
    EXPECT_TEXT(text_of_file("link"), "text");
    MUST(open("file", O_WRONLY | O_TRUNC | O_SYNC));
    EXPECT_TEXT(text_of_file("file"), "");
    return passed();
}
