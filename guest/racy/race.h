// What the racy programs share. Each prints a result that depends on the interleaving, and exits
// with 1 if it sees something that no interleaving could produce.
#pragma once

#include "../workloads/harness.h"

#include <sched.h>

static inline void parse_rounds(int argc, char **argv, long usual) {
    parse_arguments(argc, argv, (struct size_argument){"rounds for each thread", 1, usual, 1L << 30});
}

// Waking from a futex takes so long that the first thread could finish before the last begins.
static inline void start_together(void) {
    static long arrived;
    __atomic_fetch_add(&arrived, 1, __ATOMIC_SEQ_CST);
    while (__atomic_load_n(&arrived, __ATOMIC_RELAXED) < threads)
        sched_yield();
}

// Depends on every value so far and on their order.
static inline uint64_t fold(uint64_t history, uint64_t value) { return scramble(history + value + 1); }
