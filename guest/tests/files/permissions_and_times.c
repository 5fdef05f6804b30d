// Modes and time stamps can be set and read back.
#include "../test.h"

static struct stat status_of(const char *path) {
    struct stat status;
    MUST(stat(path, &status));
    return status;
}

int main(void) {
    umask(027);
    EXPECT_EQ(umask(027), 027);
    int file = MUST(open("file", O_WRONLY | O_CREAT, 0666));
    EXPECT_EQ(status_of("file").st_mode & 0777, 0640);
    EXPECT_ERROR(access("file", X_OK), EACCES);
    MUST(chmod("file", 0604));
    EXPECT_EQ(status_of("file").st_mode & 0777, 0604);
    MUST(fchmod(file, 0600));
    MUST(fchown(file, -1, -1));
    MUST(faccessat(AT_FDCWD, "file", R_OK | W_OK, 0));

    // A write that reached the host late would spoil the time stamp.
    put_text(file, "text");
    MUST(futimens(file, (struct timespec[]){{1000, 0}, {2000, 0}}));
    MUST(utimensat(AT_FDCWD, "file", (struct timespec[]){{3000, 0}, {0, UTIME_OMIT}}, 0));
    EXPECT_EQ(status_of("file").st_atime, 3000);
    EXPECT_EQ(status_of("file").st_mtime, 2000);
    return passed();
}
