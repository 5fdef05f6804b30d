// Makes some readings, and prints a hash of them. Build it with -DHARDENED for the hardened version.
// flags: -g
#include <stdio.h>

enum { COUNT = 2000, PASSES = 20 };
static volatile unsigned readings[COUNT];

__attribute__((noinline)) static void measure(void) {
    for (unsigned i = 0; i < COUNT; i++)
        readings[i] = i * i % 1009;
}

__attribute__((noinline)) static unsigned long hash(void) {
    unsigned long sum = 0;
    for (int pass = 0; pass < PASSES; pass++)
        for (int i = 0; i < COUNT; i++)
            sum = sum * 31 + readings[i];
    return sum;
}

int main(void) {
    measure();
    unsigned long result = hash();
#ifdef HARDENED
    if (hash() != result)
        return 3;
#endif
    printf("%lx\n", result);
}
