// Gives the kernel a path, and then loads a value from the same line.
#include <stdio.h>
#include <unistd.h>

_Alignas(32) volatile struct {
    char path[8];
    long value;
} line;

int main(void) {
    line.path[0] = '/';
    line.value = 22;
    for (volatile int pause = 0; pause < 50000; pause++) {}
    int status = access((char *)line.path, F_OK);
    printf("%ld\n", line.value);
    return status;
}
