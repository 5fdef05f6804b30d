// Two threads each call a function whose instructions, loads and stores can be counted from its text.
#include <pthread.h>

// A call makes 5 * count + 2 instructions, count loads and count stores, the last in a delay slot.
void increment(int *word, long count);
__asm__(".text\n"
        ".set push\n"
        ".set noreorder\n"
        ".globl increment\n"
        ".type increment, @function\n"
        "increment: lw $v0, 0($a0)\n"
        "daddiu $a1, $a1, -1\n"
        "addiu $v0, $v0, 1\n"
        "bnez $a1, increment\n"
        "sw $v0, 0($a0)\n"
        "jr $ra\n"
        "nop\n"
        ".size increment, . - increment\n"
        ".set pop\n");

int words[2];

static void *work(void *unused) {
    increment(&words[1], 700);
    return unused;
}

int main(void) {
    pthread_t thread;
    pthread_create(&thread, NULL, work, NULL);
    increment(&words[0], 300);
    pthread_join(thread, NULL);
    return words[0] != 300 || words[1] != 700;
}
