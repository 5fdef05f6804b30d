// A program finds itself, the files beside and above it, and its working directory by the names that it is told.
#include "../test.h"

#include <libgen.h>
#include <limits.h>

static void expect_file(const char *folder, const char *name) {
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    MUST(close(MUST(open(path, O_RDONLY))));
}

int main(int count, char **arguments) {
    char program[PATH_MAX] = "", folder[PATH_MAX], line[PATH_MAX];
    MUST(readlink("/proc/self/exe", program, sizeof program - 1));
    if (count == 1) {
        MUST(execl(program, arguments[0], "again", NULL));
    }
    EXPECT_TEXT(realpath(program, folder), program);
    expect_file(dirname(folder), "beside");
    expect_file(folder, "../above");
    expect_file(dirname(folder), "above");
    expect_file(getcwd(folder, sizeof folder), "beside");

    FILE *maps = fopen("/proc/self/maps", "r");
    while (fgets(line, sizeof line, maps)) {
        char *path = strchr(line, '/');
        if (path) MUST(access(strtok(path, "\n"), R_OK));
    }

    // A folder that it names in full keeps that name.
    char *named = getenv("FOLDER");
    if (named) {
        MUST(chdir(named));
        EXPECT_TEXT(getcwd(folder, sizeof folder), named);
    }
    return passed();
}
