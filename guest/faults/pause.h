// Gives a test a place to aim at: a function that it can name, and a long quiet time inside it.
#pragma once

// Takes about `cycles` cycles, and touches no memory. It passes `quiet_loop` about once a cycle.
__attribute__((noipa, unused)) static void quiet_time(long cycles) {
    while (cycles--)
        __asm__ volatile("quiet_loop:");
}
