// Rewrites a hot function and the one that it calls, thousands of times.
#include <string.h>
#include <sys/mman.h>

int main(void) {
    void *place = mmap(NULL, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (unsigned version = 0; version < 3000; version++) {
        const unsigned code[] = {
            0x24020000 | version, // li v0, version
            0x03e06025, // move t0, ra
            0x04110003, // bal the second function
            0,
            0x01800008, // jr t0
            0,
            0x24420000 | version, // addiu v0, v0, version
            0x03e00008, // jr ra
            0,
        };
        unsigned (*twice)(void) = memcpy(place, code, sizeof code);
        for (int call = 0; call < 50; call++)
            if (twice() != 2 * version)
                return 1;
    }
}
