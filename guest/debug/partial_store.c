// Like counted.c, it has an `increment` that starts with a load. This one then stores three bytes of the word.
void increment(int *word, long high_bytes);
__asm__(".text\n"
        ".set push\n"
        ".set noreorder\n"
        ".globl increment\n"
        ".type increment, @function\n"
        "increment: lw $v0, 0($a0)\n"
        "jr $ra\n"
        "swr $a1, 1($a0)\n"
        ".size increment, . - increment\n"
        ".set pop\n");

int word = 0x11;

int main(void) {
    increment(&word, 0x2a);
    return word != 0x2a11;
}
