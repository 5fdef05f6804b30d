// `count_down` has a label in its middle, and runs 12 instructions.
#ifdef WITHOUT_SIZE
#define SIZE ""
#else
#define SIZE ".size count_down, . - count_down\n"
#endif

asm(".text\n.set push\n.set noreorder\n.globl count_down, inner\n.type count_down, @function\n"
    "count_down: move $2, $0\n"
    "1:          addiu $4, -1\n"
    "            bnez $4, 1b\n"
    "inner:      addiu $2, 3\n"
    "            jr $31\n"
    "            nop\n" SIZE ".set pop");

int count_down(int);

int main(void) { return count_down(3) != 9; }
