// Small enough to try every fault in `mix`, which is called twice. It exits with a byte of its result.
// flags: -nostdlib -mno-abicalls -fno-pic
        .set noreorder
        .text
        .globl __start
__start:
        li $4, 5
        jal mix
        li $5, 9
        jal mix
        move $4, $2
        move $4, $2
        li $2, 5205 // exit_group
        syscall

        .type mix, @function
mix:    multu $4, $5
        mflo $2
        jr $31
        xor $2, $2, $5
        .size mix, . - mix
