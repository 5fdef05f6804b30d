// A position-independent executable is moved from address 0, relocated, and finds its libraries.
// flags: -fPIE -pie
#include "../test.h"

#include <math.h>
#include <sys/auxv.h>

extern const char __ehdr_start[];
static const char *volatile relocated = "relocated";

int main(void) {
    EXPECT((uintptr_t)__ehdr_start >= 0x10000 && getauxval(AT_BASE) != 0);
    EXPECT(getauxval(AT_PHDR) - (uintptr_t)__ehdr_start < 4096);
    printf("%s %.6f\n", relocated, cbrt(strlen(relocated)));
}
