// The frame holds the registers at the fault, and what a handler writes there takes effect.
#include "../signals.h"

extern const char faulting_load[];

HANDLER(edit_and_skip) {
    mcontext_t *registers = saved(context);
    EXPECT_EQ(registers->pc, faulting_load);
    EXPECT_EQ(registers->gregs[8], 11);
    EXPECT(registers->mdhi == 22 && registers->mdlo == 33);
    EXPECT(registers->fpregs.fp_r.fp_dregs[5] == 1.5);
    registers->gregs[8]++;
    registers->mdhi++;
    registers->mdlo++;
    registers->fpregs.fp_r.fp_dregs[5] = 2.5;
    registers->pc += 4;
}

int main(void) {
    register long integer __asm__("$8");
    register double real __asm__("$f5");
    long high = 22, low = 33;
    handle(SIGSEGV, edit_and_skip, 0);
    integer = 11;
    real = 1.5;
    __asm__ volatile("mthi %2\n\t"
                     "mtlo %3\n"
                     "faulting_load:\n\t"
                     "ld   %0, 0($0)\n\t"
                     "mfhi %2\n\t"
                     "mflo %3"
                     : "+r"(integer), "+f"(real), "+r"(high), "+r"(low)
                     :
                     : "hi", "lo");
    EXPECT(integer == 12 && high == 23 && low == 34 && real == 2.5);
    return passed();
}
