// What was just written is there at once, by any route, though output may be held back.
#include "../test.h"

int main(void) {
    int writer = create_file("file", ""), reader = MUST(open("file", O_RDONLY));
    for (int round = 0; round < 20; round++) {
        char line[16];
        sprintf(line, "line %02d\n", round);
        put_text(writer, line);
        EXPECT_TEXT(get_text(reader), line);
        struct stat status;
        MUST(stat("file", &status));
        EXPECT_EQ(status.st_size, 8 * (round + 1));
    }
    MUST(fsync(writer));
    fputs(text_of_file("file"), stdout);
}
