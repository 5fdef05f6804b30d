// Relative paths follow chdir and fchdir.
#include "../test.h"

int main(void) {
    int top = MUST(open(".", O_RDONLY | O_DIRECTORY));
    MUST(mkdir("inner", 0700));
    MUST(chdir("inner"));
    char path[4096];
    EXPECT(getcwd(path, sizeof path));
    EXPECT_TEXT(basename(path), "inner");
    EXPECT_ERROR(syscall(SYS_getcwd, path, 2), ERANGE);
    create_file("file", "text");
    EXPECT_ERROR(chdir("file"), ENOTDIR);

    MUST(fchdir(top));
    EXPECT_TEXT(text_of_file("inner/file"), "text");
    MUST(unlink("inner/file"));
    MUST(rmdir("inner"));
    EXPECT_ERROR(chdir("inner"), ENOENT);
    return passed();
}
