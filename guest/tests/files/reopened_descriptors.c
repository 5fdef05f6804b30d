// Opening /dev/fd/N makes a new open file, with its own offset and flags.
#include "../test.h"

static const char *name_of(int descriptor) {
    static char name[32];
    sprintf(name, "/dev/fd/%d", descriptor);
    return name;
}

int main(void) {
    int file = create_file("gone", "12345");
    MUST(unlink("gone"));
    MUST(lseek(file, 0, SEEK_END));
    EXPECT_TEXT(get_text(MUST(open(name_of(file), O_RDWR))), "12345");
    put_text(MUST(open(name_of(file), O_WRONLY | O_TRUNC)), "ab");
    EXPECT_EQ(lseek(file, 0, SEEK_END), 2);
    MUST(truncate(name_of(file), 1));
    EXPECT_EQ(lseek(file, 0, SEEK_END), 1);

    int ends[2];
    char byte;
    MUST(pipe(ends));
    EXPECT_ERROR(read(MUST(open(name_of(ends[0]), O_RDONLY | O_NONBLOCK)), &byte, 1), EAGAIN);
    put_text(MUST(open(name_of(ends[0]), O_WRONLY)), "through");
    EXPECT_TEXT(get_text(ends[0]), "through");
    EXPECT_ERROR(open(name_of(ends[0]), O_ACCMODE), EINVAL);
    EXPECT_EQ(fcntl(ends[0], F_GETOWN), 0);
    return passed();
}
