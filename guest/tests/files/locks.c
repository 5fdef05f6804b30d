// Record locks never conflict within a process; flock's do, between two opens of a file.
#include "../test.h"

#include <sys/file.h>

int main(void) {
    int first = create_file("file", "text"), second = MUST(open("file", O_RDWR));
    struct flock range = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = 1, .l_len = 2};
    MUST(fcntl(first, F_SETLK, &range));
    MUST(fcntl(second, F_SETLKW, &range));
    MUST(fcntl(second, F_GETLK, &range));
    EXPECT_EQ(range.l_type, F_UNLCK);
    EXPECT_ERROR(fcntl(second, F_GETLK, &range), EINVAL);
    range = (struct flock){.l_type = F_WRLCK, .l_start = INT64_MAX, .l_len = 2};
    EXPECT_ERROR(fcntl(first, F_SETLK, &range), EOVERFLOW);

    MUST(flock(first, LOCK_EX));
    EXPECT_ERROR(flock(second, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    MUST(flock(first, LOCK_UN));
    MUST(flock(second, LOCK_SH | LOCK_NB));
    return passed();
}
