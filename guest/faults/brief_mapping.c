// Fills a fresh mapping, and prints the peak of resident memory. The mapping is gone before any checkpoint.
#include "../tests/test.h"
#include <sys/resource.h>

int main(void) {
    enum { LENGTH = 64 << 10 };
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED;
    char *mapping = MUST(mmap((void *)0x200000000, LENGTH, PROT_READ | PROT_WRITE, flags, -1, 0));
    memset(mapping, 1, LENGTH);
    __asm__ volatile("" ::: "memory");
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    munmap(mapping, LENGTH);
    printf("%ld\n", usage.ru_maxrss);
}
