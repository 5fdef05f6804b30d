// pread, pwrite and their vector forms leave the offset alone.
#include "../test.h"

#include <sys/uio.h>

int main(void) {
    int file = create_file("file", "0123456789");
    char bytes[5] = {0};
    EXPECT_EQ(pwrite(file, "ab", 2, 3), 2);
    EXPECT_EQ(pwritev(file, (struct iovec[]){{"x", 1}, {"yz", 2}}, 2, 8), 3);
    EXPECT_EQ(pread(file, bytes, 4, 2), 4);
    EXPECT_TEXT(bytes, "2ab5");
    EXPECT_EQ(preadv(file, (struct iovec[]){{bytes + 2, 2}, {bytes, 2}}, 2, 7), 4);
    EXPECT_TEXT(bytes, "yz7x");
    EXPECT_TEXT(get_text(file), "012ab567xyz");
    EXPECT_ERROR(pread(file, bytes, 1, -1), EINVAL);
    return passed();
}
