// select stops at the end of the descriptor table, however large a count it is given.
#include "../test.h"

#include <sys/select.h>

int main(void) {
    fd_set *last_in_page = (fd_set *)(map_pages(2, READ_WRITE) + PAGE) - 1;
    MUST(mprotect(last_in_page + 1, PAGE, PROT_NONE));
    FD_SET(STDOUT_FILENO, last_in_page);
    EXPECT_EQ(select(1 << 20, NULL, last_in_page, NULL, NULL), 1);
    return passed();
}
