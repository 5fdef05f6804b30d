// The working directory and an open directory follow their folder when it is renamed.
#include "../test.h"

int main(void) {
    MUST(mkdir("old", 0700));
    MUST(mkdir("old/inner", 0700));
    create_file("old/inner/file", "found");
    int folder = MUST(open("old", O_RDONLY | O_DIRECTORY));
    MUST(chdir("old/inner"));
    MUST(rename("../../old", "../../new"));
    EXPECT_TEXT(text_of_file("file"), "found");
    EXPECT_TEXT(get_text(MUST(openat(folder, "inner/file", O_RDONLY))), "found");
    char here[4096];
    EXPECT(strstr(getcwd(here, sizeof here), "/new/inner"));

    // This is the guest's own working directory, and not the emulator's.
    create_file("../../file", "kept");
    MUST(unlink("/proc/self/cwd/file"));
    EXPECT_ERROR(access("file", F_OK), ENOENT);
    EXPECT_TEXT(text_of_file("../../file"), "kept");
    return passed();
}
