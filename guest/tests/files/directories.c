// A directory lists each entry once, over as many getdents calls as it takes.
#include "../test.h"

#include <dirent.h>

enum { FILES = 150 };

static int count_files(DIR *folder) {
    char seen[FILES] = {0};
    int count = 0;
    for (struct dirent *entry; (entry = readdir(folder));) {
        if (entry->d_name[0] == '.')
            continue;
        EXPECT(entry->d_type == DT_REG || entry->d_type == DT_UNKNOWN);
        EXPECT(!seen[atoi(entry->d_name)]++);
        count++;
    }
    return count;
}

int main(void) {
    MUST(mkdir("folder", 0700));
    EXPECT_ERROR(mkdir("folder", 0700), EEXIST);
    DIR *folder = opendir("folder");
    EXPECT(folder);
    char name[256];
    for (int i = 0; i < FILES; i++) {
        sprintf(name, "%-240d", i);
        MUST(close(MUST(openat(dirfd(folder), name, O_WRONLY | O_CREAT, 0600))));
    }
    rewinddir(folder);
    EXPECT_EQ(count_files(folder), FILES);
    MUST(unlinkat(dirfd(folder), name, 0));
    rewinddir(folder);
    EXPECT_EQ(count_files(folder), FILES - 1);
    return passed();
}
