// Code that has run is changed in place, and flushed by system call or by synci.
#include "code.h"

#include <sys/cachectl.h>

static void synchronise(volatile uint32_t *code) {
    __asm__ volatile("synci 0(%0)\n\t"
                     "sync\n\t"
                     "dla   $8, 1f\n\t"
                     "jr.hb $8\n"
                     "1:"
                     :
                     : "r"(code)
                     : "$8", "memory");
}

int main(void) {
    volatile uint32_t *code = map_code();
    for (int round = 0; round < 20; round++) {
        emit_return(code, round);
        if (round % 2)
            MUST(cacheflush((void *)code, 8, BCACHE));
        else
            synchronise(code);
        // Often enough to be worth translating.
        for (int i = 0; i < 200; i++)
            EXPECT_EQ(call(code), round);
    }
    return passed();
}
