// Toggles a word with `ll` and `sc`, which have labels so that a fault can be aimed at either.
#include <stdio.h>

static int words[1024] __attribute__((aligned(64)));

__attribute__((noipa)) static void toggle(int *word) {
    register int *address __asm__("$4") = word;
    // The assembler would put a `sync` between the label and an `ll` that it knew for one.
    __asm__ volatile("linked_load: .word 0xc0880000 # ll $8, 0($4)\n"
                     "xori $8, 1\n"
                     "conditional_store: sc $8, 0(%0)\n"
                     "beqz $8, linked_load\n"
                     :
                     : "r"(address)
                     : "$8", "memory");
}

int main(void) {
    for (int turn = 0; turn < 20001; turn++)
        toggle(words);
    printf("%d\n", words[0]);
}
