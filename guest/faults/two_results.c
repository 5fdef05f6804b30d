// Two results a few instructions apart, each stored once and printed much later.
#include "pause.h"

#include <unistd.h>

char letters[3] = "??\n";

int main(void) {
    __asm__ volatile(".globl first_result, second_result\n"
                     "first_result:  li $12, 'a'\n"
                     "second_result: li $13, 'x'\n"
                     "sb $12, 0(%0)\n"
                     "sb $13, 1(%0)" ::"r"(letters)
                     : "$12", "$13", "memory");
    quiet_time(10000);
    return write(1, letters, 3) != 3;
}
