// Stores to a page that it has long had in its TLB, and may not simply write. With an argument the page is shared
// with a child until it is copied; without one it is read-only.
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

_Alignas(16384) volatile long page[2048] = {1};

static void trapped(int number) {
    _exit(write(1, "trapped\n", 8) != 8 || number != SIGSEGV);
}

int main(int count, char **arguments) {
    (void)arguments;
    signal(SIGSEGV, trapped);
    page[0] = 2;
    if (count == 1) {
        mprotect((void *)page, sizeof page, PROT_READ);
    } else if (fork() == 0) {
        usleep(2000);
        printf("the child sees %ld\n", page[0]);
        return 0;
    }
    long seen = page[0];
    for (volatile int pause = 0; pause < 100000; pause++) {}
    page[0] = seen + 1;
    wait(0);
}
