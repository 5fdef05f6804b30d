// A pipe keeps order, cannot seek, and ends when its last writer closes.
#include "../test.h"

int main(void) {
    int ends[2];
    // The old call returns its two descriptors in registers on MIPS.
    MUST(pipe(ends));
    put_text(ends[1], "one ");
    put_text(ends[1], "two");
    EXPECT_TEXT(get_text(ends[0]), "one two");
    EXPECT_ERROR(lseek(ends[0], 0, SEEK_SET), ESPIPE);
    struct stat status;
    MUST(fstat(ends[0], &status));
    EXPECT(S_ISFIFO(status.st_mode));

    MUST(pipe2(ends, O_NONBLOCK));
    int writer = MUST(dup(ends[1]));
    MUST(close(ends[1]));
    EXPECT_ERROR(read(ends[0], &status, 1), EAGAIN);
    MUST(close(writer));
    EXPECT_TEXT(get_text(ends[0]), "");
    return passed();
}
