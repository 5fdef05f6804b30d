// Linux completes unaligned loads and stores, across lines and pages too.
#include "../test.h"

#define LOAD(instruction, address)                                                           \
    ({                                                                                       \
        long value_;                                                                         \
        __asm__ volatile(instruction " %0, 0(%1)" : "=r"(value_) : "r"(address) : "memory"); \
        value_;                                                                              \
    })

static void try_at(char *at) {
    __asm__ volatile("sd %0, 0(%1)" : : "r"(0x8877665584332211), "r"(at) : "memory");
    EXPECT(memcmp(at, "\x11\x22\x33\x84\x55\x66\x77\x88", 8) == 0);
    EXPECT_EQ(LOAD("ld", at), 0x8877665584332211);
    EXPECT_EQ(LOAD("lw", at), 0xffffffff84332211);
    EXPECT_EQ(LOAD("lwu", at), 0x84332211);
    EXPECT_EQ(LOAD("lh", at + 2), 0xffffffffffff8433);

    double copy;
    __asm__ volatile("sdc1 %1, 0(%2)\n\tldc1 %0, 0(%2)" : "=f"(copy) : "f"(1.5), "r"(at) : "memory");
    EXPECT(copy == 1.5);
    EXPECT_EQ(LOAD("ld", at), 0x3ff8000000000000);
}

int main(void) {
    char *pages = map_pages(2, READ_WRITE);
    try_at(pages + 1);
    try_at(pages + 61);
    try_at(pages + PAGE - 3);
    return passed();
}
