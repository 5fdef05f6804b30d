// Loads through a register that the load itself overwrites.
#include <stdio.h>

static _Alignas(16) long values[2] = {1, 2};

int main(void) {
    register long value asm("$12") = (long)values;
    asm volatile(".globl load_first\nload_first: ld %0, 0(%0)" : "+r"(value) : : "memory");
    printf("%ld\n", value);
}
