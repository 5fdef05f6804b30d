// epoll is level-triggered unless asked otherwise, and hands back all 64 bits of the caller's data.
#include "../test.h"

#include <sys/epoll.h>

static const uint64_t TAG = 0x0123456789abcdef;
static int set, ends[2];

static int watch(int operation, uint32_t events) {
    return epoll_ctl(set, operation, ends[0], &(struct epoll_event){events, {.u64 = TAG}});
}

static int ready(int milliseconds) {
    struct epoll_event events[2];
    int count = MUST(epoll_wait(set, events, 2, milliseconds));
    EXPECT(count == 0 || (events[0].events == EPOLLIN && events[0].data.u64 == TAG));
    return count;
}

int main(void) {
    MUST(pipe(ends));
    set = MUST(epoll_create1(EPOLL_CLOEXEC));
    MUST(watch(EPOLL_CTL_ADD, EPOLLIN));
    EXPECT_ERROR(watch(EPOLL_CTL_ADD, EPOLLIN), EEXIST);
    EXPECT_EQ(ready(1), 0);
    put_text(ends[1], "x");
    EXPECT(ready(-1) && ready(0));

    MUST(watch(EPOLL_CTL_MOD, EPOLLIN | EPOLLET));
    EXPECT(ready(0) && !ready(0));
    put_text(ends[1], "y");
    EXPECT(ready(0) && !ready(0));

    MUST(watch(EPOLL_CTL_MOD, EPOLLIN | EPOLLONESHOT));
    EXPECT(ready(0) && !ready(0));
    MUST(watch(EPOLL_CTL_DEL, 0));
    EXPECT_ERROR(watch(EPOLL_CTL_MOD, EPOLLIN), ENOENT);
    return passed();
}
