// Extended attributes belong to the file, whichever name or descriptor reaches it.
#include "../test.h"

#include <sys/xattr.h>

// How many of the file's attributes are the user's. The host may add others.
static int count_own(const char *path) {
    char names[1024];
    long size = MUST(listxattr(path, names, sizeof names)), count = 0;
    EXPECT_EQ(listxattr(path, NULL, 0), size);
    for (char *name = names; name < names + size; name += strlen(name) + 1)
        count += strncmp(name, "user.", 5) == 0;
    return count;
}

int main(void) {
    int file = create_file("file", "text");
    static char value[70000], long_name[300] = "user.";
    MUST(symlink("file", "link"));
    MUST(mkdir("folder", 0700));
    EXPECT_ERROR(getxattr("file", "user.colour", value, 9), ENODATA);
    EXPECT_ERROR(setxattr("file", "user.colour", "red", 3, XATTR_REPLACE), ENODATA);
    MUST(setxattr("link", "user.colour", "red", 3, XATTR_CREATE));
    EXPECT_ERROR(fsetxattr(file, "user.colour", "blue", 4, XATTR_CREATE), EEXIST);
    MUST(fsetxattr(file, "user.colour", "green", 5, XATTR_REPLACE));
    MUST(lsetxattr("file", "user.empty", NULL, 0, 0));
    MUST(setxattr("folder", "user.other", "x", 1, 0));

    MUST(rename("file", "moved"));
    EXPECT_EQ(count_own("moved"), 2);
    EXPECT_EQ(getxattr("moved", "user.colour", NULL, 0), 5);
    EXPECT_ERROR(getxattr("moved", "user.colour", value, 4), ERANGE);
    EXPECT_EQ(fgetxattr(file, "user.colour", value, sizeof value), 5);
    EXPECT_TEXT(value, "green");
    EXPECT_EQ(lgetxattr("moved", "user.empty", value, 9), 0);
    EXPECT_EQ(fgetxattr(MUST(open("folder", O_RDONLY)), "user.other", value, 9), 1);
    EXPECT_ERROR(flistxattr(file, value, 3), ERANGE);

    MUST(fremovexattr(file, "user.colour"));
    EXPECT_ERROR(removexattr("moved", "user.colour"), ENODATA);
    EXPECT_EQ(count_own("moved"), 1);

    memset(long_name + 5, 'x', 280);
    EXPECT_ERROR(lsetxattr("link", "user.colour", "red", 3, 0), EPERM);
    EXPECT_ERROR(lgetxattr("link", "user.colour", value, 9), ENODATA);
    EXPECT_ERROR(getxattr("link", "user.colour", value, 9), ENOENT);
    EXPECT_ERROR(fsetxattr(file, "plain", "x", 1, 0), EOPNOTSUPP);
    EXPECT_ERROR(fsetxattr(file, "", "x", 1, 0), ERANGE);
    EXPECT_ERROR(fsetxattr(file, long_name, "x", 1, 0), ERANGE);
    EXPECT_ERROR(fsetxattr(file, "user.big", value, sizeof value, 0), E2BIG);
    EXPECT_ERROR(fsetxattr(file, "user.flag", "x", 1, 4), EINVAL);
    EXPECT_ERROR(flistxattr(999, value, 9), EBADF);
    MUST(unlink("link"));
    return passed();
}
