// An `ll` through one mapping of a page, and its `sc` through another.
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

int main(void) {
    int file = memfd_create("page", 0);
    if (ftruncate(file, 4096)) return 1;
    int *first = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    int *second = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    *first = 1;
    *second = 2;
    long is_stored;
    asm volatile("ll %0, 0(%1)\n li %0, 5\n sc %0, 0(%2)" : "=&r"(is_stored) : "r"(first), "r"(second) : "memory");
    // The architecture lets it succeed or fail.
    printf("%d\n", *first == (is_stored ? 5 : 2));
}
