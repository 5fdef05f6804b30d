// Every form of stat tells the same story, in the kernel's own layouts.
#include "../test.h"

// n64's struct stat, from the kernel's asm/stat.h. glibc's has another shape.
struct kernel_stat {
    uint32_t device, pad0[3];
    uint64_t inode;
    uint32_t mode, links, user, group, special_device, pad1[3];
    int64_t size;
    uint32_t access_time[2], modify_time[2], change_time[2], block_size, pad2;
    uint64_t blocks;
};

static struct statx expected;

#define EXPECT_STAT(...)                 \
    ({                                   \
        struct kernel_stat status = {0}; \
        MUST(syscall(__VA_ARGS__));      \
        expect_same(&status);            \
    })

static void expect_same(const struct kernel_stat *status) {
    EXPECT_EQ(status->inode, expected.stx_ino);
    EXPECT_EQ(status->mode, S_IFREG | 0600);
    EXPECT_EQ(status->links, 1);
    EXPECT_EQ(status->user, expected.stx_uid);
    EXPECT_EQ(status->size, 5);
    EXPECT_EQ(status->modify_time[0], expected.stx_mtime.tv_sec);
    EXPECT_EQ(status->block_size, expected.stx_blksize);
}

int main(void) {
    int file = create_file("file", "12345");
    MUST(symlink("file", "link"));
    MUST(statx(AT_FDCWD, "file", 0, STATX_BASIC_STATS, &expected));
    EXPECT_EQ(expected.stx_size, 5);
    EXPECT_STAT(SYS_stat, "link", &status);
    EXPECT_STAT(SYS_lstat, "file", &status);
    EXPECT_STAT(SYS_fstat, file, &status);
    EXPECT_STAT(SYS_newfstatat, AT_FDCWD, "file", &status, 0);
    EXPECT_STAT(SYS_newfstatat, file, "", &status, AT_EMPTY_PATH);

    struct stat status;
    MUST(lstat("link", &status));
    EXPECT(S_ISLNK(status.st_mode) && status.st_size == 4);
    EXPECT_ERROR(stat("file/below", &status), ENOTDIR);
    return passed();
}
