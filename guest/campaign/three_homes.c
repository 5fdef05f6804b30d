// Keeps a global array, one on the stack and one on the heap alive while `dawdle` runs, and prints their sum.
// flags: -g
#include <stdio.h>
#include <stdlib.h>

enum { SIZE = 8192 };
long global[SIZE];

__attribute__((noinline)) static void dawdle(void) {
    for (long turns = 200000; turns > 0; turns--) __asm__ volatile("" ::: "memory");
}

__attribute__((noinline)) static long keeper(volatile long *heap) {
    volatile long local[SIZE];
    long sum = 0;
    for (int i = 0; i < SIZE; i++) global[i] = local[i] = heap[i] = i;
    dawdle();
    for (int i = 0; i < SIZE; i++) sum += global[i] + local[i] + heap[i];
    return sum;
}

int main(void) {
    long *heap = calloc(SIZE, sizeof *heap); // The tests know this line's number.
    printf("%ld\n", keeper(heap));
}
