// Reads many fresh pages, pauses twice, and prints the size of a child's core file.
#include "../tests/test.h"

#include <sys/resource.h>
#include <sys/wait.h>

#include "pause.h"

int main(void) {
    enum { LENGTH = 1 << 20 };
    MUST(setrlimit(RLIMIT_CORE, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}));
    volatile char *arena = MUST(mmap(NULL, LENGTH, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    for (long byte = 0; byte < LENGTH; byte += PAGE) arena[byte];
    quiet_time(1000000);
    quiet_time(1000);
    pid_t child = MUST(fork());
    if (child == 0) abort();
    MUST(wait(NULL));
    // The file exists once its segment is verified.
    quiet_time(2000000);
    char name[64];
    sprintf(name, "%.15s.%d.core", program_invocation_short_name, child);
    struct stat status;
    MUST(stat(name, &status));
    printf("%ld\n", (long)status.st_size);
}
