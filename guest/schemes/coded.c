// Keeps a clean line, a dirty line and a register alive through a long wait, and then prints them.
// `unread` is loaded once and never again.
#include <stdio.h>

_Alignas(256) const volatile long clean[32] = {11}, unread[32] = {1};
_Alignas(256) volatile long dirty[32];

int main(void) {
    register long kept asm("s0") = 33;
    long first = clean[0] + unread[0];
    dirty[0] = 22;
    asm volatile(".globl waiting\n"
                 "        li $12, 100000\n"
                 "waiting: addiu $12, $12, -1\n"
                 "        bnez $12, waiting\n"
                 : "+r"(kept)
                 :
                 : "$12", "memory");
    printf("%ld %ld %ld %ld\n", first, clean[0], dirty[0], kept);
}
