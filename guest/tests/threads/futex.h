// The raw futex call.
#pragma once

#include "../test.h"

#include <linux/futex.h>

static inline long futex(int *word, int operation, int value, const void *fourth, int *other, int last) {
    return syscall(SYS_futex, word, operation | FUTEX_PRIVATE_FLAG, value, fourth, other, last);
}

static inline void *sleep_on(void *word) {
    EXPECT_EQ(futex(word, FUTEX_WAIT, 0, NULL, NULL, 0), 0);
    return NULL;
}

// Moves `count` sleepers from one word to another, waiting for them to fall asleep.
static inline void requeue(int *from, int *to, long count) {
    while ((count -= MUST(futex(from, FUTEX_CMP_REQUEUE, 0, (void *)count, to, 0))))
        usleep(100);
}
