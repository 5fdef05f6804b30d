// Crashes by itself, after printing.
#include <stdio.h>

long *volatile nowhere;

int main(void) {
    puts("before");
    fflush(stdout);
    return *nowhere;
}
