// Address space that is never touched costs nothing, to reserve, protect, discard or free.
#include "../test.h"

static const long GIB = 1L << 30, BYTES = 64 * GIB;

int main(void) {
    char *space = MUST(mmap(NULL, BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0));
    MUST(mprotect(space, BYTES, READ_WRITE));
    for (long at = 0; at < BYTES; at += GIB)
        space[at] = 1 + at / GIB;
    MUST(madvise(space, BYTES / 2, MADV_DONTNEED));
    for (long at = 0; at < BYTES; at += GIB)
        EXPECT_EQ(space[at], at < BYTES / 2 ? 0 : 1 + at / GIB);
    MUST(munmap(space, BYTES));
    return passed();
}
