// Helpers for guests that handle signals.
#pragma once

#include "test.h"

#include <setjmp.h>
#include <ucontext.h>

#define HANDLER(name)                                                                             \
    static void name(__attribute__((unused)) int number, __attribute__((unused)) siginfo_t *info, \
                     __attribute__((unused)) void *context)

static inline void handle(int number, void (*handler)(int, siginfo_t *, void *), int flags) {
    MUST(sigaction(number, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO | flags},
                   NULL));
}

static inline mcontext_t *saved(void *context) { return &((ucontext_t *)context)->uc_mcontext; }

static inline sigset_t only(int number) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, number);
    return set;
}

static inline void change_mask(int how, int number) {
    sigset_t set = only(number);
    MUST(sigprocmask(how, &set, NULL));
}

static inline int is_blocked(int number) {
    sigset_t set;
    MUST(sigprocmask(SIG_BLOCK, NULL, &set));
    return sigismember(&set, number);
}

static sigjmp_buf escape_point;
static siginfo_t fault;

__attribute__((unused)) HANDLER(escape) {
    fault = *info;
    siglongjmp(escape_point, 1);
}

// Runs a statement that must raise `number`, and leaves the details in `fault`.
#define EXPECT_FAULT(number, statement)                   \
    do {                                                  \
        handle(number, escape, 0);                        \
        if (!sigsetjmp(escape_point, 1)) {                \
            statement;                                    \
            FAIL("%s raised no %s", #statement, #number); \
        }                                                 \
        signal(number, SIG_DFL);                          \
    } while (0)

static inline char peek(const volatile char *address) { return *address; }

static inline void poke(volatile char *address, char value) { *address = value; }
