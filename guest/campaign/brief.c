// Spends a few instructions in `mix`, and hundreds of thousands elsewhere.
#include <stdio.h>

__attribute__((noipa)) static unsigned long mix(unsigned long a, unsigned long b) {
    return a * 31 + b;
}

int main(void) {
    for (volatile int pause = 0; pause < 30000; pause++) {}
    printf("%lx\n", mix(5, 9));
}
