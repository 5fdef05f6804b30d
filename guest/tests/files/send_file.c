// sendfile copies between descriptors, standard output among them.
#include "../test.h"

#include <sys/sendfile.h>

int main(void) {
    int from = create_file("from", "skip: sent\n"), to = create_file("to", "");
    off_t offset = 6;
    EXPECT_EQ(sendfile(STDOUT_FILENO, from, &offset, 100), 5);
    EXPECT_EQ(offset, 11);
    EXPECT_EQ(sendfile(to, from, NULL, 4), 4);
    EXPECT_TEXT(text_of_file("to"), "skip");
    EXPECT_TEXT(get_text(from), ": sent\n");
}
