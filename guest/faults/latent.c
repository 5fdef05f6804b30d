// Keeps one value in a register, one in a dirty line and one in memory that nothing has touched,
// and reads none of them for a long time.
#include "pause.h"

#include <stdio.h>

_Alignas(256) volatile long dirty[32];
_Alignas(4096) volatile long untouched[512] = {3000};

int main(void) {
    register long kept __asm__("s0") = 1000;
    __asm__ volatile("" : "+r"(kept));
    dirty[0] = 2000;
    quiet_time(400000);
    __asm__ volatile("" : "+r"(kept));
    printf("%ld %ld %ld\n", kept, dirty[0], untouched[0]);
}
