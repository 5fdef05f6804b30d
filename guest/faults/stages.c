// Calls `scale` for 1 to 5, and prints each result and then `total`. It writes `cell` afresh each time.
// flags: -fno-ipa-ra
#include <stdio.h>

volatile long cell, total;
volatile int narrow[2] = {-1, -1};

// 3 * x + 1
long scale(long x);
__asm__(".text\n.set push\n.set noreorder\n.globl scale\n.type scale, @function\n"
        "scale: daddu $2, $4, $4\n"
        "scale_add: daddu $2, $2, $4\n"
        "jr $31\n"
        "daddiu $2, $2, 1\n"
        ".size scale, . - scale\n.set pop\n");

int main(void) {
    for (long x = 1; x <= 5; x++) {
        for (long turns = 50000; turns > 0; turns--) __asm__ volatile("");
        cell = 2 * x;
        total += cell;
        printf("%ld ", scale(x));
    }
    printf("%ld %d %d\n", total, narrow[0], narrow[1]);
}
