// The little of Linux that the demo needs, without a C library.
#pragma once

#include <asm/unistd.h>
#include <linux/futex.h>
#include <linux/sched.h>
#include <stdint.h>

#define KERNEL_CLOBBERS                                                                                      \
    "$1", "$3", "$8", "$9", "$10", "$11", "$12", "$13", "$14", "$15", "$24", "$25", "hi", "lo", "memory"

// The fourth argument is always 0. The kernel returns its error flag in that register.
static inline long system_call(long number, long first, long second, long third) {
    register long v0 __asm__("$2") = number, a0 __asm__("$4") = first, a1 __asm__("$5") = second;
    register long a2 __asm__("$6") = third, a3 __asm__("$7") = 0;
    __asm__ volatile("syscall" : "+r"(v0), "+r"(a3) : "r"(a0), "r"(a1), "r"(a2) : KERNEL_CLOBBERS);
    return a3 ? -v0 : v0;
}

static inline void futex(int *word, int operation, int value) {
    system_call(__NR_futex, (long)word, operation, value);
}

// The child has a new stack, so it cannot return into C: it calls `work` and exits from here.
static inline long start_thread(void (*work)(long), long argument, void *stack_top) {
    register long v0 __asm__("$2") = __NR_clone, a3 __asm__("$7") = 0;
    register long a0 __asm__("$4") =
        CLONE_VM | CLONE_FS | CLONE_FILES | CLONE_SIGHAND | CLONE_THREAD | CLONE_SYSVSEM;
    register void *a1 __asm__("$5") = stack_top;
    __asm__ volatile("syscall\n\t"
                     "bnez  $2, 1f\n\t"
                     "move  $4, %[argument]\n\t"
                     "jalr  %[work]\n\t"
                     "move  $4, $0\n\t"
                     "li    $2, %[exit]\n\t"
                     "syscall\n"
                     "1:"
                     : "+&r"(v0), "+&r"(a3), "+&r"(a0)
                     : "r"(a1), [work] "r"(work), [argument] "r"(argument), [exit] "i"(__NR_exit)
                     : KERNEL_CLOBBERS);
    return a3 ? -v0 : v0;
}
