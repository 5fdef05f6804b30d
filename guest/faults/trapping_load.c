// Its first load from a read-only file mapping traps, so that the kernel reads the page in.
#include "../tests/test.h"

long first_load(const long *address);
__asm__(".pushsection .text; .set push; .set noreorder; .balign 64; .globl first_load; .type first_load, @function\n"
        "first_load: ld $2, 0($4); jr $31; nop\n"
        ".size first_load, . - first_load; .balign 64; .set pop; .popsection");

int main(int count, char **arguments) {
    int program = MUST(open(arguments[count - 1], O_RDONLY));
    printf("%x\n", (int)first_load(MUST(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, program, 0))));
}
