// Loongson-3 keeps its instruction cache coherent, so compilers for it leave the flush out.
#include "code.h"

int main(void) {
    volatile uint32_t *code = map_code();
    for (int round = 0; round < 20; round++) {
        emit_return(code, round);
        for (int i = 0; i < 200; i++)
            EXPECT_EQ(call(code), round);
    }
    return passed();
}
