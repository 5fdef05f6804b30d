// Three loops of known lengths, with the middle one marked as the region of interest.
#include <stdio.h>
#include <sys/prctl.h>

// Three instructions a turn.
static inline void spin(long turns) {
    __asm__ volatile(".set push; .set noreorder; 1: daddiu %0, %0, -1; bnez %0, 1b; nop; .set pop" : "+r"(turns));
}

__attribute__((noipa)) void prepare(void) { spin(1000000); }

__attribute__((noipa)) void compute(void) { spin(400000); }

__attribute__((noipa)) void tidy(void) { spin(200000); }

int main(void) {
    prepare();
    int failed = prctl(PR_TASK_PERF_EVENTS_ENABLE);
    compute();
    failed |= prctl(PR_TASK_PERF_EVENTS_DISABLE);
    tidy();
    puts("done");
    return failed;
}
