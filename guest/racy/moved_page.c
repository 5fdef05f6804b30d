// Between an `ll` and its `sc`, another thread moves the page away, maps a new one, and stores to that.
#include "../tests/test.h"

enum { ROUNDS = 10 };

static char *page, *elsewhere;
static _Alignas(256) volatile int linked;
static _Alignas(256) volatile int replaced;

static void *replace(void *unused) {
    for (int round = 1; round <= ROUNDS; round++) {
        while (linked != round) {}
        MUST(mremap(page, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED, elsewhere));
        MUST(mmap(page, PAGE, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0));
        *(volatile char *)page = 7;
        replaced = round;
    }
    return unused;
}

int main(void) {
    page = map_pages(1, READ_WRITE);
    elsewhere = map_pages(1, READ_WRITE);
    pthread_t other = start(replace, NULL);
    for (int round = 1; round <= ROUNDS; round++) {
        long value;
        __asm__ volatile("lld %0, 0(%1)" : "=r"(value) : "r"(page) : "memory");
        linked = round;
        while (replaced != round) {}
        __asm__ volatile("scd %0, 0(%1)" : "+r"(value) : "r"(page) : "memory");
        EXPECT_EQ(value, 0);
    }
    join(other);
    return passed();
}
