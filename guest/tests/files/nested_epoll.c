// Readiness and edges pass up through nested epoll instances, which cannot form a circle.
#include "../test.h"

#include <sys/epoll.h>

static int watch(int set, int descriptor, uint32_t events) {
    return epoll_ctl(set, EPOLL_CTL_ADD, descriptor, &(struct epoll_event){.events = events});
}

static int ready(int set) { return MUST(epoll_wait(set, &(struct epoll_event){0}, 1, 0)); }

int main(void) {
    int ends[2];
    int inner = MUST(epoll_create1(0)), middle = MUST(epoll_create1(0)), outer = MUST(epoll_create1(0));
    MUST(pipe(ends));
    MUST(watch(inner, ends[0], EPOLLIN));
    MUST(watch(middle, inner, EPOLLIN));
    MUST(watch(outer, middle, EPOLLIN | EPOLLET));
    EXPECT_ERROR(watch(inner, outer, EPOLLIN), ELOOP);

    for (int round = 0; round < 2; round++) {
        EXPECT(!ready(outer));
        put_text(ends[1], "x");
        EXPECT(ready(outer) && !ready(outer));
        EXPECT_TEXT(get_text(ends[0]), "x");
    }
    return passed();
}
