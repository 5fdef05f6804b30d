// Opening /dev/fd/N opens the file again, with new flags and an offset of its own.
#include "../test.h"

int main(void) {
    int first = MUST(open("file", O_RDWR | O_CREAT, 0600));
    EXPECT_EQ(write(first, "abcdef", 6), 6);
    char path[32];
    sprintf(path, "/dev/fd/%d", first);
    int second = MUST(open(path, O_WRONLY | O_TRUNC));
    EXPECT_EQ(lseek(second, 0, SEEK_END), 0);
    EXPECT_EQ(lseek(first, 0, SEEK_CUR), 6);
    return passed();
}
