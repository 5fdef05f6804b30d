// Offsets are 64 bits wide, and a hole or an extension reads as zeros.
#include "../test.h"

int main(void) {
    int file = create_file("file", "abcdef");
    EXPECT_EQ(lseek(file, -2, SEEK_END), 4);
    EXPECT_TEXT(get_text(file), "ef");
    EXPECT_ERROR(lseek(file, -7, SEEK_CUR), EINVAL);
    EXPECT_EQ(lseek(file, 1L << 33, SEEK_SET), 1L << 33);
    EXPECT_TEXT(get_text(file), "");

    MUST(ftruncate(file, 2));
    MUST(lseek(file, 4, SEEK_SET));
    put_text(file, "z");
    MUST(truncate("file", 6));
    char bytes[8];
    EXPECT_EQ(pread(file, bytes, sizeof bytes, 0), 6);
    EXPECT(memcmp(bytes, "ab\0\0z\0", 6) == 0);
    return passed();
}
