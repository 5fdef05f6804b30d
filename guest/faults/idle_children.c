// Writes a megabyte, forks children that only wait, and pauses twice.
#include "../tests/test.h"

#include <sys/wait.h>

#include "pause.h"

int main(void) {
    enum { LENGTH = 1 << 20, CHILDREN = 24 };
    int ends[2];
    MUST(pipe(ends));
    volatile char *data = MUST(mmap(NULL, LENGTH, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    // The second pass has no page faults, so it is in the same segment as the forks.
    for (int pass = 0; pass < 2; pass++)
        for (long byte = 0; byte < LENGTH; byte += 4096) data[byte] = 1;
    for (int child = 0; child < CHILDREN; child++)
        if (MUST(fork()) == 0) {
            close(ends[1]);
            _exit(read(ends[0], &(char){0}, 1));
        }
    quiet_time(3000000);
    quiet_time(1000000);
    close(ends[1]);
    while (wait(NULL) > 0) {}
    return passed();
}
