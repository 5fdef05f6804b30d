// The heap grows and shrinks, and comes back zeroed.
#include "../test.h"

int main(void) {
    MUST(sbrk(-(uintptr_t)sbrk(0) % PAGE));
    volatile char *heap = MUST(sbrk(4 * PAGE));
    heap[3 * PAGE] = 1;
    MUST(sbrk(-4 * PAGE));
    EXPECT_EQ(sbrk(4 * PAGE), heap);
    EXPECT_EQ(heap[3 * PAGE], 0);
    // The call refuses by returning the break unchanged.
    EXPECT_EQ(syscall(SYS_brk, 1L), sbrk(0));
    return passed();
}
