// Adds up one zero, once for each page of an arena that it never touches. If `the_load` took the next register
// for its base, it would read the arena's zeros instead.
#include "../tests/test.h"

long add_up(const long *zero, const char *page, const char *end);
__asm__(".pushsection .text; .set push; .set noreorder; .globl add_up, the_load; .type add_up, @function\n"
        "add_up: move $2, $0\n"
        "the_load: ld $3, 0($4); daddiu $5, $5, 4096; bne $5, $6, the_load; daddu $2, $2, $3; jr $31; nop\n"
        ".size add_up, . - add_up; .set pop; .popsection");

int main(void) {
    static const long zero;
    enum { LENGTH = 32 << 20 };
    char *arena = MUST(mmap(NULL, LENGTH, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    printf("%ld\n", add_up(&zero, arena, arena + LENGTH));
}
