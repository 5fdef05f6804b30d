// A thread that overflows its stack can handle the fault on another.
#include "../signals.h"

static char spare[65536];

HANDLER(on_overflow) {
    stack_t now;
    EXPECT((uintptr_t)&now - (uintptr_t)spare < sizeof spare);
    MUST(sigaltstack(NULL, &now));
    EXPECT(now.ss_flags == SS_ONSTACK && now.ss_sp == spare && now.ss_size == sizeof spare);
    EXPECT_ERROR(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL), EPERM);
    siglongjmp(escape_point, 1);
}

static long descend(long depth) {
    volatile long frame[256];
    frame[0] = depth;
    long below = depth ? descend(depth - 1) : 0;
    return below + frame[0];
}

static void *overflow(void *unused) {
    MUST(sigaltstack(&(stack_t){.ss_sp = spare, .ss_size = sizeof spare}, NULL));
    if (!sigsetjmp(escape_point, 1))
        EXPECT(!descend(1L << 40));
    return unused;
}

int main(void) {
    handle(SIGSEGV, on_overflow, SA_ONSTACK);
    join(start(overflow, NULL));
    return passed();
}
