// Loads a constant over and over, from a page that it may not write.
#include <stdio.h>

static const long constant = 42;

long load_constant(const long *address);
__asm__(".pushsection .text; .set push; .set noreorder; .balign 64; .globl load_constant; .type load_constant, @function\n"
        "load_constant: ld $2, 0($4); jr $31; nop\n"
        ".size load_constant, . - load_constant; .balign 64; .set pop; .popsection");

int main(void) {
    long sum = 0;
    for (int round = 0; round < 100000; round++) sum += load_constant(&constant);
    printf("%ld\n", sum);
}
