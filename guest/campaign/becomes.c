// Works in `main`, and then becomes the program that its argument names, whose code has the same addresses.
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv) {
    volatile unsigned long sum = argc;
    for (int round = 0; round < 3000; round++) sum = sum * 31 + round;
    dprintf(STDOUT_FILENO, "%lu\n", sum);
    return argc > 1 ? execv(argv[1], argv + 1) : 0;
}
