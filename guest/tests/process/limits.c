// Resource limits have MIPS's own numbers, and the limit on descriptors is enforced.
#include "../test.h"

#include <sys/resource.h>

int main(void) {
    struct rlimit limit;
    MUST(getrlimit(RLIMIT_STACK, &limit));
    EXPECT(limit.rlim_cur >= 1 << 20 && limit.rlim_cur <= limit.rlim_max);

    MUST(setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 64}));
    MUST(syscall(SYS_getrlimit, RLIMIT_NOFILE, &limit));
    EXPECT(limit.rlim_cur == 32 && limit.rlim_max == 64);
    EXPECT_ERROR(setrlimit(RLIMIT_NOFILE, &(struct rlimit){65, 64}), EINVAL);

    EXPECT_EQ(fcntl(STDIN_FILENO, F_DUPFD, 31), 31);
    EXPECT_ERROR(fcntl(STDIN_FILENO, F_DUPFD, 31), EMFILE);
    EXPECT_ERROR(dup2(STDIN_FILENO, 32), EBADF);
    return passed();
}
