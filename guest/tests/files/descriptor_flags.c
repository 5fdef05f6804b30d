// Close-on-exec belongs to a descriptor; status flags are shared with its duplicates.
#include "../test.h"

int main(void) {
    int file = create_file("file", "one "), copy = MUST(fcntl(file, F_DUPFD_CLOEXEC, 20));
    EXPECT_EQ(copy, 20);
    EXPECT_EQ(fcntl(file, F_GETFD), 0);
    EXPECT_EQ(fcntl(copy, F_GETFD), FD_CLOEXEC);
    MUST(fcntl(copy, F_SETFD, 0));
    EXPECT_EQ(fcntl(copy, F_GETFD), 0);

    MUST(fcntl(file, F_SETFL, O_APPEND | O_NONBLOCK));
    EXPECT_EQ(fcntl(copy, F_GETFL) & (O_ACCMODE | O_APPEND | O_NONBLOCK), O_RDWR | O_APPEND | O_NONBLOCK);
    put_text(copy, "two");
    EXPECT_TEXT(text_of_file("file"), "one two");
    EXPECT_ERROR(fcntl(99, F_GETFD), EBADF);
    return passed();
}
