// Regions whose edges are easy to misplace: beside a long sleep, or round threads that hardly live.
#include "../tests/test.h"

enum { NAP_MICROSECONDS = 100000 };

static void spin(int turns) {
    for (volatile int turn = 0; turn < turns; turn++) {}
}

__attribute__((noipa)) void work(void) { spin(20000); }

__attribute__((noipa)) void nap(void) {
    usleep(NAP_MICROSECONDS);
    spin(20000);
}

static void *nothing(void *unused) { return unused; }

int main(void) {
    // The first sleep misses in the caches, and would put some rounds between the others and their edges.
    usleep(1);
    work();
    usleep(NAP_MICROSECONDS);
    nap();
    join(start(nothing, NULL));
    spin(20000);
}
