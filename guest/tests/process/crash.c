// A store to an unmapped address kills the process, after its earlier output.
#include "../test.h"

__attribute__((noipa)) void store_through(int *pointer) { *pointer = 1; }

int main(void) {
    put_text(STDOUT_FILENO, "about to crash\n");
    store_through((int *)0xbad0);
    EXPECT(!"a crash");
}
