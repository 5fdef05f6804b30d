// A guest whose AVF can be worked out by hand.
// flags: -nostdlib -mno-abicalls -fno-pic
//
// Four registers and the array `live` are written, wait out one loop, and are then put out. A second loop of
// the same length follows. So each of their bits matters for half of the run. `dead` is never read.
#ifndef WORDS
#define WORDS 8192
#endif
#ifndef TURNS
#define TURNS 500000
#endif

        .set noreorder
        .macro wait
        dli $8, TURNS
1:      bnez $8, 1b
        daddiu $8, $8, -1
        .endm

        .text
        .globl __start
__start:
        dla $12, live
        dla $13, dead
        dli $8, WORDS - 1
1:      sd $8, 0($12)
        sd $8, 0($13)
        daddiu $12, $12, 8
        daddiu $13, $13, 8
        bnez $8, 1b
        daddiu $8, $8, -1
        li $16, 1
        li $17, 2
        li $18, 3
        li $19, 4
        wait
        dla $5, saved
        sd $16, 0($5)
        sd $17, 8($5)
        sd $18, 16($5)
        sd $19, 24($5)
        li $4, 1
        dli $6, 32 + 8 * WORDS
        li $2, 5001 // write
        syscall
        wait
        li $4, 0
        li $2, 5205 // exit_group
        syscall

        .macro variable name, bytes
        .type \name, @object
        .size \name, \bytes
\name:  .space \bytes
        .endm

        .bss
        .balign 4096
        variable saved, 32
        variable live, 8 * WORDS
        variable dead, 8 * WORDS
