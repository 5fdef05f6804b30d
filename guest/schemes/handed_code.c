// One thread runs a line of code and stores to it, so that it is code no more. Then another rewrites it.
#include "../tests/test.h"

enum { ROUNDS = 1000, LOAD_RESULT = 0x24020000, RETURN = 0x03e00008 };

static volatile unsigned *code;
static _Alignas(256) volatile int handed;
static _Alignas(256) volatile int rewritten;

static void dawdle(int turns) {
    while (turns-- != 0) __asm__ volatile("");
}

static void *rewrite(void *unused) {
    for (int round = 1; round <= ROUNDS; round++) {
        while (handed != round) {}
        code[0] = LOAD_RESULT | round;
        rewritten = round;
    }
    return unused;
}

int main(void) {
    code = (unsigned *)map_pages(1, READ_WRITE | PROT_EXEC);
    code[0] = LOAD_RESULT;
    code[1] = RETURN;
    pthread_t other = start(rewrite, NULL);
    for (int round = 1; round <= ROUNDS; round++) {
        // Sooner or later a turn ends at each of these steps.
        dawdle(round % 61);
        code[5] = round;
        dawdle(round % 7);
        EXPECT_EQ(((int (*)(void))code)(), round - 1);
        code[4] = round;
        handed = round;
        while (rewritten != round) {}
    }
    join(other);
    return passed();
}
