// An atomic addition through a read-only view traps, while another thread stores through a writable one.
#include <setjmp.h>

#include "../tests/test.h"

static volatile long *writable;
static volatile int is_done;
static sigjmp_buf escape;

static void trapped(int number) { siglongjmp(escape, number); }

static void *store(void *unused) {
    for (unsigned random = 1; !is_done; random = random * 1103515245 + 12345) {
        *writable = random;
        for (int pause = random >> 16 & 255; pause != 0; pause--) __asm__ volatile("");
    }
    return unused;
}

int main(void) {
    int file = MUST(memfd_create("page", 0));
    MUST(ftruncate(file, PAGE));
    long *readable = MUST(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, file, 0));
    writable = MUST(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, file, 0));
    signal(SIGSEGV, trapped);
    pthread_t other = start(store, NULL);
    for (volatile int round = 0; round < 500; round++)
        if (!sigsetjmp(escape, 1)) __sync_fetch_and_add(readable, 1);
    is_done = 1;
    join(other);
    return passed();
}
