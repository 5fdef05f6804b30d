// Preloaded, it gives a program the AT_FLAGS that the kernel gives an interpreter registered with the flag P.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <elf.h>

unsigned long getauxval(unsigned long key) {
    unsigned long (*real)(unsigned long) = dlsym(RTLD_NEXT, "getauxval");
    return key == AT_FLAGS ? 1 : real(key);
}
