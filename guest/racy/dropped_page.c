// Threads add to a word atomically, and read beside it, while its page is dropped again and again.
#include "../tests/test.h"

static long *page;
static volatile int is_done;

static void *add(void *unused) {
    while (!is_done) __sync_fetch_and_add(page, 1);
    return unused;
}

static void *look(void *seed) {
    for (unsigned random = (long)seed; !is_done; random = random * 1103515245 + 12345) {
        ((volatile long *)page)[64];
        for (int pause = random >> 16 & 511; pause != 0; pause--) __asm__ volatile("");
    }
    return NULL;
}

int main(void) {
    page = (long *)map_pages(1, READ_WRITE);
    pthread_t threads[] = {start(add, NULL), start(add, NULL), start(look, (void *)2), start(look, (void *)3)};
    for (int round = 0; round < 1500; round++) {
        MUST(madvise(page, PAGE, MADV_DONTNEED));
        for (int pause = round % 97 * 30; pause != 0; pause--) __asm__ volatile("");
    }
    is_done = 1;
    for (int index = 0; index < 4; index++) join(threads[index]);
    return passed();
}
