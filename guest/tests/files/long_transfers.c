// One call moves all that it is asked to, however much that is.
#include <sys/sendfile.h>

#include "../test.h"

enum { FILE_SIZE = (4 << 20) + 5000, ZEROS = 33 << 20 };

int main(void) {
    int source = create_file("source", ""), target = create_file("target", "");
    MUST(pwrite(source, "end", 3, FILE_SIZE - 3));
    EXPECT_EQ(sendfile(target, source, NULL, 2 * FILE_SIZE), FILE_SIZE);
    off_t from = 0, to = 1;
    EXPECT_EQ(copy_file_range(source, &from, target, &to, FILE_SIZE, 0), FILE_SIZE);
    EXPECT(from == FILE_SIZE && to == FILE_SIZE + 1);
    MUST(lseek(target, FILE_SIZE - 2, SEEK_SET));
    EXPECT_TEXT(get_text(target), "end");
    MUST(unlink("source"));
    MUST(unlink("target"));

    EXPECT_EQ(read(MUST(open("/dev/zero", O_RDONLY)), map_pages(ZEROS / PAGE, READ_WRITE), ZEROS), ZEROS);
    return passed();
}
