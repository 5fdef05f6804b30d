// A file outlives its names.
#include "../test.h"

int main(void) {
    int file = create_file("first", "text");
    MUST(link("first", "second"));
    create_file("third", "replaced");
    MUST(rename("first", "third"));
    EXPECT_ERROR(access("first", F_OK), ENOENT);
    EXPECT_TEXT(text_of_file("third"), "text");

    char target[4];
    MUST(symlink("second", "link"));
    EXPECT_EQ(readlink("link", target, sizeof target), 4);
    EXPECT(memcmp(target, "seco", 4) == 0);
    EXPECT_ERROR(readlink("second", target, sizeof target), EINVAL);

    MUST(unlink("second"));
    MUST(unlink("third"));
    EXPECT_ERROR(open("link", O_RDONLY), ENOENT);
    put_text(file, "n");
    MUST(lseek(file, 0, SEEK_SET));
    EXPECT_TEXT(get_text(file), "next");
    return passed();
}
