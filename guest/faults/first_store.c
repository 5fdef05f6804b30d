// Makes its first store to a page that it has long had in its TLB, and prints how many pages are resident.
#include "../tests/test.h"

_Alignas(8192) volatile char page[8192];

int main(void) {
    char seen = page[0];
    for (volatile int pause = 0; pause < 20000; pause++) {}
    page[0] = seen + 1;
    puts(text_of_file("/proc/self/statm"));
}
