// Pipes and files are not terminals, but answer the general requests.
#include "../test.h"

#include <sys/ioctl.h>

int main(void) {
    int ends[2], waiting;
    MUST(pipe(ends));
    EXPECT(!isatty(create_file("file", "")) && errno == ENOTTY);
    EXPECT_ERROR(ioctl(ends[0], TIOCGWINSZ, &(struct winsize){0}), ENOTTY);

    MUST(ioctl(ends[0], FIONBIO, &(int){1}));
    EXPECT_ERROR(read(ends[0], &waiting, 1), EAGAIN);
    put_text(ends[1], "12345");
    MUST(ioctl(ends[0], FIONREAD, &waiting));
    EXPECT_EQ(waiting, 5);
    return passed();
}
