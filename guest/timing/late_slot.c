// Times a loop whose delay slot is on the next page. With an argument, that page cannot be fetched
// until a handler allows it.
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

enum { PAGE = 4096, ANY_ACCESS = PROT_READ | PROT_WRITE | PROT_EXEC };

static char *second_page;

static void allow(int signal) {
    (void)signal;
    mprotect(second_page, PAGE, ANY_ACCESS);
}

static long cycles(void) {
    long count, resolution;
    __asm__ volatile("rdhwr %0, $2\n rdhwr %1, $3" : "=r"(count), "=r"(resolution));
    return count * resolution;
}

int main(int argc, char **argv) {
    (void)argv;
    static const unsigned code[] = {
        0x6484ffff, // daddiu a0, a0, -1
        0x1480fffe, // bnez a0, the line before
        0, // its delay slot
        0x0084001e, // ddiv a0, a0: slow, and after the loop
        0x03e00008, // jr ra
        0,
    };
    second_page = (char *)mmap(NULL, 2 * PAGE, ANY_ACCESS, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) + PAGE;
    void (*count_down)(long) = memcpy(second_page - 8, code, sizeof code);
    signal(SIGSEGV, allow);
    if (argc > 1)
        mprotect(second_page, PAGE, PROT_NONE);
    count_down(2);
    long started = cycles();
    count_down(100000);
    printf("%ld\n", cycles() - started);
}
