// select leaves only the ready descriptors in its sets, and counts its time-out down.
#include "../test.h"

#include <sys/select.h>

int main(void) {
    int ends[2];
    MUST(pipe(ends));
    // Beyond the first word of a set.
    int reader = MUST(dup2(ends[0], 70));
    fd_set readable, writable;
    FD_ZERO(&readable);
    FD_ZERO(&writable);
    FD_SET(reader, &readable);
    struct timeval patience = {0, 1000};
    EXPECT_EQ(select(reader + 1, &readable, NULL, NULL, &patience), 0);
    EXPECT(!FD_ISSET(reader, &readable) && patience.tv_usec == 0);

    put_text(ends[1], "x");
    FD_SET(reader, &readable);
    FD_SET(ends[1], &writable);
    EXPECT_EQ(syscall(SYS__newselect, reader + 1, &readable, &writable, NULL, NULL), 2);
    EXPECT(FD_ISSET(reader, &readable) && FD_ISSET(ends[1], &writable));
    FD_SET(60, &readable);
    EXPECT_ERROR(pselect(reader + 1, &readable, NULL, NULL, NULL, NULL), EBADF);
    return passed();
}
