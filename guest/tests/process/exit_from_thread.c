// exit in any thread ends them all, running or asleep, and only the status's low byte is kept.
#include "../test.h"

static void *spin(void *unused) {
    for (volatile int forever = 1; forever;) {}
    return unused;
}

static void *leave(void *unused) {
    puts("leaving");
    exit(0x100 + 42);
    return unused;
}

int main(void) {
    pthread_t spinner = start(spin, NULL);
    start(leave, NULL);
    join(spinner);
    EXPECT(!"the spinning thread to last as long as the process");
}
