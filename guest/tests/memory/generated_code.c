// Code is written, made executable and run, and then other code takes the same address.
#include "code.h"

int main(void) {
    uint32_t *code = (uint32_t *)map_pages(1, READ_WRITE);
    for (int round = 0; round < 6; round++) {
        if (round % 2)
            MUST(mprotect(code, PAGE, READ_WRITE));
        else
            MUST(mmap(code, PAGE, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
        emit_return(code, round);
        MUST(mprotect(code, PAGE, PROT_READ | PROT_EXEC));
        flush(code);
        EXPECT_EQ(call(code), round);
    }
    return passed();
}
