// Overwrites a whole page of a private file mapping, truncates the file, and prints from the page.
#include "../tests/test.h"

#include "pause.h"

int main(void) {
    int file = MUST(memfd_create("mapped", 0));
    MUST(ftruncate(file, PAGE));
    char *page = MUST(mmap((void *)0x200000000, PAGE, READ_WRITE, MAP_PRIVATE | MAP_FIXED, file, 0));
    *(volatile char *)page;
    quiet_time(10000);
    memset(page, 'a', PAGE);
    quiet_time(1000000);
    MUST(ftruncate(file, 0));
    return write(STDOUT_FILENO, page, 5) != 5;
}
