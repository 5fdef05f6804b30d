// A bad pointer in a system call is an error, not a signal.
#include "../test.h"

int main(void) {
    char *forbidden = map_pages(1, PROT_NONE), *read_only = map_pages(1, PROT_READ);
    int file = create_file("file", "text");
    EXPECT_ERROR(syscall(SYS_write, file, forbidden, 4), EFAULT);
    EXPECT_ERROR(syscall(SYS_read, file, read_only, 4), EFAULT);
    EXPECT_ERROR(syscall(SYS_openat, AT_FDCWD, forbidden, O_RDONLY), EFAULT);
    EXPECT_ERROR(syscall(SYS_fstat, file, 8L), EFAULT);
    EXPECT_ERROR(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, -8L), EFAULT);
    EXPECT_ERROR(syscall(SYS_rt_sigaction, SIGUSR1, forbidden, NULL, 16), EFAULT);
    // The failed calls neither moved the offset nor changed the file.
    EXPECT_TEXT(get_text(file), "text");
    return passed();
}
