// An ll and its sc, nearly as far apart as the architecture allows.
#include <stdio.h>

int main(void) {
    int total = 0, value;
    __asm__ volatile("1: ll %0, %1\n"
                     ".rept 500\n addiu %0, 1\n .endr\n"
                     "sc %0, %1\n beqz %0, 1b"
                     : "=&r"(value), "+m"(total));
    printf("%d\n", total);
}
