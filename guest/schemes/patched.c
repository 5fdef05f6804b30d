// One thread keeps patching an instruction that another keeps running. Either version may be seen.
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

enum { LENGTH = 512, PATCHES = 2000, LOAD_RESULT = 0x24020000, RETURN = 0x03e00008 };

static volatile unsigned *code;
static volatile int is_done;

static void *patch(void *unused) {
    for (int round = 0; round < PATCHES; round++) {
        // The second store finds that the line is no longer code, and must be hidden from a trailer too.
        code[LENGTH - 2] = LOAD_RESULT | (round & 0x7f);
        code[LENGTH - 1] = LOAD_RESULT | (round & 0xff);
        for (volatile int pause = 0; pause < 20; pause++) {}
    }
    is_done = 1;
    return unused;
}

int main(void) {
    code = mmap(0, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int index = 0; index < LENGTH; index++) code[index] = LOAD_RESULT;
    code[LENGTH] = RETURN;
    pthread_t patcher;
    pthread_create(&patcher, 0, patch, 0);
    long impossible = 0;
    while (!is_done) impossible += ((int (*)(void))code)() > 0xff;
    pthread_join(patcher, 0);
    printf("%ld\n", impossible);
}
