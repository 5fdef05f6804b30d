// For guests that list calls which must fail. Unlike EXPECT_ERROR, one run reports every wrong answer.
#pragma once

#include "test.h"

static int wrong_answers;

// Makes the system call itself, so that the C library checks nothing first.
#define REFUSED(error, name, ...)                                                                   \
    ({                                                                                              \
        errno = 0;                                                                                  \
        long returned_ = syscall(SYS_##name, __VA_ARGS__);                                          \
        if (returned_ != -1 || errno != (error)) {                                                  \
            dprintf(STDERR_FILENO, "%d: %s(%s) gave %ld with %s, not %s\n", __LINE__, #name,        \
                    #__VA_ARGS__, returned_, strerrorname_np(errno), #error);                       \
            wrong_answers++;                                                                        \
        }                                                                                           \
    })

#define CLOSED 999
#define BAD ((void *)8)
#define UNKNOWN_FLAG 0x20000000

static inline int all_refused(void) { return wrong_answers > 0 || passed(); }
