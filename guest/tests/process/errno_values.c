// Errors above 34 have numbers of their own on MIPS, so the host's must be translated.
#include "../test.h"

int main(void) {
    char long_name[300] = {0};
    memset(long_name, 'x', sizeof long_name - 1);
    EXPECT_ERROR(open(long_name, O_RDONLY), 78); // ENAMETOOLONG

    MUST(symlink("loop", "loop"));
    EXPECT_ERROR(open("loop", O_RDONLY), 90); // ELOOP

    MUST(mkdir("full", 0700));
    create_file("full/file", "");
    EXPECT_ERROR(rmdir("full"), 93); // ENOTEMPTY
    return passed();
}
