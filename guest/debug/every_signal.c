// Catches each signal that a program can, in order, and prints the FPU's implementation register.
#include <signal.h>
#include <stdio.h>

static void handle(int signal) { (void)signal; }

int main(void) {
    // gdb keeps SIGTRAP for itself, and the C library 32 and 33.
    for (int number = 1; number < 128; number++)
        if (number != SIGTRAP && signal(number, handle) != SIG_ERR)
            raise(number);
    unsigned implementation;
    __asm__("cfc1 %0, $0" : "=r"(implementation));
    printf("%#x\n", implementation);
}
