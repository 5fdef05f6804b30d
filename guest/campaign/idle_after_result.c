// Prints a hash of a table, and then idles for as many turns as its argument says.
#include <stdio.h>
#include <stdlib.h>

enum { SIZE = 4096 };
static volatile unsigned long table[SIZE];

int main(int argc, char **argv) {
    unsigned long hash = 0;
    for (int i = 0; i < SIZE; i++) table[i] = i * 2654435761ul;
    for (int i = 0; i < 5 * SIZE; i++) hash = hash * 31 + table[i % SIZE];
    printf("%lx\n", hash);
    fflush(stdout);
    for (long turns = argc > 1 ? atol(argv[1]) : 0; turns > 0; turns--) __asm__ volatile("nop");
}
