// Leaves a value unread in a register, and another in the L2. Labels mark where each is read next.
// flags: -g
#include <stdio.h>

__attribute__((aligned(256))) volatile long secret[32] = {0x1111};
static volatile char sweep[256 << 10];

__attribute__((noipa)) static long hold_in_register(void) {
    long low, sum, rounds = 5000;
    __asm__ volatile("dli $s3, 0x4400\n"
                     "holds_register: daddiu %2, %2, -1\n"
                     "bnez %2, holds_register\n"
                     "reads_register: andi %0, $s3, 0xff\n"
                     "uses_register: daddu %1, $s3, %0\n"
                     : "=&r"(low), "=r"(sum), "+r"(rounds)
                     :
                     : "s3");
    return sum;
}

__attribute__((noipa)) static long hold_in_l2(void) {
    long first = secret[0], second;
    for (unsigned long byte = 0; byte < sizeof sweep; byte += 32)
        sweep[byte] = 1;
    __asm__ volatile("reads_memory: ld %0, %1" : "=r"(second) : "m"(secret[0]));
    return first + second;
}

int main(void) {
    long from_register = hold_in_register();
    printf("%lx %lx\n", from_register, hold_in_l2());
}
