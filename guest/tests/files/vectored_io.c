// readv and writev take their buffers in order, empty ones included.
#include "../test.h"

#include <sys/uio.h>

int main(void) {
    struct iovec parts[] = {{"one ", 4}, {NULL, 0}, {"two\n", 4}};
    int file = create_file("file", "");
    EXPECT_EQ(writev(file, parts, 3), 8);

    char head[4] = {0}, tail[16] = {0};
    MUST(lseek(file, 0, SEEK_SET));
    EXPECT_EQ(readv(file, (struct iovec[]){{head, 3}, {tail, 15}}, 2), 8);
    EXPECT_TEXT(head, "one");
    EXPECT_TEXT(tail, " two\n");
    EXPECT_ERROR(syscall(SYS_writev, file, parts, 1025), EINVAL);
    EXPECT_EQ(writev(STDOUT_FILENO, parts, 3), 8);
}
