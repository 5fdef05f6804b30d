// Maps its own file as data, below its code, and then crashes.
#include "../tests/test.h"

__attribute__((noipa)) static void crash_here(volatile int *nowhere) { *nowhere = 1; }

int main(int count, char **arguments) {
    int program = MUST(open(arguments[count - 1], O_RDONLY));
    MUST(mmap((void *)0x100000, PAGE, PROT_READ, MAP_PRIVATE | MAP_FIXED, program, 0));
    crash_here(NULL);
}
